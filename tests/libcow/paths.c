#include "tests/libcow/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/libcow/views.h"

cowfs_node at(const char *path)
{
	struct cowfs_snapshot snapshot = { .root = COWFS_ROOT };
	char copy[256], *rest = copy;

	snprintf(copy, sizeof(copy), "%s", path);
	if (strchr(copy, ':') && cowfs_snapshot_find(fs, COWFS_ROOT, strsep(&rest, ":"), &snapshot))
		return 0;
	return *rest && *rest != '.' ? node_under(snapshot.root, rest) : snapshot.root;
}

struct split {
	cowfs_node dir;
	const char *name;
};

static struct split split(const char *path)
{
	const char *slash = strrchr(path, '/');
	char dir[256];

	snprintf(dir, sizeof(dir), "%.*s", slash ? (int)(slash - path) : 0, path);
	return (struct split){ at(dir), slash ? slash + 1 : path };
}

static int write_text(const char *path, const char *text)
{
	cowfs_node node = at(path) ?: make(split(path).dir, split(path).name, S_IFREG | 0644);

	return resize(node, 0) ?: (int)MIN(cowfs_write(fs, node, text, strlen(text), 0), 0);
}

static int perform_one(const char *verb, const char *path, const char *word)
{
	struct cowfs_new_file dir = { .mode = S_IFDIR | 0755 };
	struct split a = split(path), b = split(word);

	if (!strcmp(verb, "mkdir"))
		return cowfs_create(fs, a.dir, a.name, &dir, NULL);
	if (!strcmp(verb, "write"))
		return write_text(path, word);
	if (!strcmp(verb, "rm"))
		return (S_ISDIR(attr_of(at(path)).mode) ? cowfs_rmdir : cowfs_unlink)(fs, a.dir,
										      a.name);
	if (!strcmp(verb, "mv"))
		return cowfs_rename(fs, a.dir, a.name, b.dir, b.name, 0);
	if (!strcmp(verb, "ln"))
		return cowfs_link(fs, at(path), b.dir, b.name, NULL);
	if (!strcmp(verb, "symlink"))
		return cowfs_create(fs, a.dir, a.name,
				    &(struct cowfs_new_file){ .mode = S_IFLNK, .target = word },
				    NULL);
	if (!strcmp(verb, "lock"))
		return cowfs_setattr(fs, at(path), COWFS_SET_FLAGS,
				     &(struct cowfs_attr){ .flags = COWFS_IMMUTABLE });
	if (!strcmp(verb, "subvolume"))
		return cowfs_subvolume_create(fs, a.dir, a.name, &dir, NULL);
	if (!strcmp(verb, "clone"))
		return cowfs_clone(fs, at(path), b.dir, b.name, NULL);
	return strcmp(verb, "snapshot") ? -EINVAL : cowfs_snapshot_create(fs, at(path), word, NULL);
}

void perform(const char *script)
{
	for (const char *next; *script; script = next + (*next == ';')) {
		char line[512], verb[16], path[256] = "", word[256] = "";

		next = strchrnul(script, ';');
		snprintf(line, sizeof(line), "%.*s", (int)(next - script), script);
		cr_assert_geq(sscanf(line, "%15s %255s %255s", verb, path, word), 2);

		int ret = perform_one(verb, path, word);

		cr_assert_eq(ret, 0, "%s: %s", line, cowfs_error_message(ret));
	}
}

typedef ARRAY(char *) line_list;

struct walk {
	line_list *lines;
	const char *prefix;
};

static int list_entry(void *arg, const struct cowfs_dirent *entry)
{
	const struct walk *walk = arg;
	char text[COWFS_SYMLINK_MAX + 1] = "", *line;
	const char *mark = S_ISDIR(entry->type) ? "/" : S_ISLNK(entry->type) ? "->" : "=";

	if (S_ISREG(entry->type))
		cr_assert_geq(cowfs_read(fs, entry->node, text, 32, 0), 0);
	if (S_ISLNK(entry->type))
		cr_assert_gt(cowfs_readlink(fs, entry->node, text), 0);
	cr_assert_gt(asprintf(&line, "%s%s%s%s", walk->prefix, entry->name, mark, text), 0);
	cr_assert_eq(array_push(walk->lines, line), 0);
	if (!S_ISDIR(entry->type))
		return 0;
	return cowfs_readdir(fs, entry->node, 0, list_entry, &(struct walk){ walk->lines, line });
}

static int compare_lines(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

const char *listing(const char *path)
{
	static char text[4096];
	line_list lines = { 0 };
	size_t used = 0;

	cr_assert_eq(cowfs_readdir(fs, at(path), 0, list_entry, &(struct walk){ &lines, "" }), 0);
	array_sort(&lines, compare_lines);
	*text = '\0';
	for (size_t i = 0; i < lines.count; i++) {
		used += snprintf(text + used, sizeof(text) - used, "%s%s", i ? " " : "",
				 lines.items[i]);
		cr_assert_lt(used, sizeof(text));
		free(lines.items[i]);
	}
	free(lines.items);
	return text;
}

static void mix(uint64_t *sum, const void *bytes, ssize_t size)
{
	cr_assert_geq(size, 0);
	for (ssize_t i = 0; i < size; i++)
		*sum = (*sum ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
}

static int mix_entry(void *sum, const struct cowfs_dirent *entry)
{
	static char bytes[COWFS_XATTR_VALUE_MAX];
	char names[1024];
	cowfs_node node = entry->node;
	struct cowfs_attr attr = attr_of(node);
	const uint64_t fields[] = { attr.mode,		attr.links,	    attr.uid,
				    attr.gid,		attr.flags,	    attr.rdev,
				    attr.size,		attr.blocks,	    attr.mtime.tv_sec,
				    attr.mtime.tv_nsec, attr.ctime.tv_nsec, attr.atime.tv_nsec };
	ssize_t length = cowfs_listxattr(fs, node, names, sizeof(names));

	mix(sum, entry->name, (ssize_t)strlen(entry->name));
	mix(sum, fields, sizeof(fields));
	mix(sum, names, length);
	for (const char *name = names; name < names + length; name += strlen(name) + 1)
		mix(sum, bytes, cowfs_getxattr(fs, node, name, bytes, sizeof(bytes)));
	if (S_ISLNK(attr.mode))
		mix(sum, bytes, cowfs_readlink(fs, node, bytes));
	for (int64_t offset = 0;
	     S_ISREG(attr.mode) && (offset = cowfs_seek(fs, node, offset, SEEK_DATA)) >= 0;
	     offset += COWFS_BLOCK_SIZE) {
		mix(sum, &offset, sizeof(offset));
		mix(sum, bytes, cowfs_read(fs, node, bytes, COWFS_BLOCK_SIZE, offset));
	}
	return S_ISDIR(attr.mode) ? cowfs_readdir(fs, node, 0, mix_entry, sum) : 0;
}

uint64_t fingerprint(const char *path)
{
	uint64_t sum = 1;

	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(mix_entry(&sum, &(struct cowfs_dirent){ .name = "", .node = at(path) }), 0);
	return sum;
}
