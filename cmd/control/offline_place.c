#include "cmd/control/offline_place.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/error.h"

enum {
	LINKS_MAX = 40 /* as in the kernel */
};

struct search {
	struct cowfs *fs;
	struct offline_place *place;
	bool follow;
	unsigned links;
	char text[PATH_MAX];
	const char *next; /* in `text` */
};

static int plain_error(int error)
{
	return error_set(error, "%s", strerror(-error));
}

/* What does not exist, or is no directory, has no parent to go back to. */
static int append_name(struct offline_place *place, const char *name)
{
	size_t used = strlen(place->way), room = sizeof(place->way) - used;

	if (!strcmp(name, ".."))
		return plain_error(-ENOENT);
	if ((size_t)snprintf(place->way + used, room, "%s%s", used ? "/" : "", name) >= room)
		return plain_error(-ENAMETOOLONG);
	return 0;
}

/* Puts the link's target in front of the names that are still to come. */
static int follow_link(struct search *search, cowfs_node link)
{
	char target[COWFS_SYMLINK_MAX + 1];
	int length = cowfs_readlink(search->fs, link, target);
	size_t rest = strlen(search->next) + 1;

	if (length < 0)
		return length;
	if (++search->links > LINKS_MAX)
		return plain_error(-ELOOP);
	if ((size_t)length + rest > sizeof(search->text))
		return plain_error(-ENAMETOOLONG);
	memmove(search->text + length, search->next, rest);
	memcpy(search->text, target, (size_t)length);
	search->next = search->text;
	if (*target == '/')
		search->place->directory = COWFS_ROOT;
	return 0;
}

static int step(struct search *search, const char *name)
{
	struct offline_place *place = search->place;
	struct cowfs_attr attr;

	if (!*name || !strcmp(name, "."))
		return 0;
	if (*place->way)
		return append_name(place, name);
	if (!strcmp(name, ".."))
		return cowfs_parent(search->fs, place->directory, &place->directory);

	int error = cowfs_lookup(search->fs, place->directory, name, &attr);

	if (error)
		return error == -ENOENT ? append_name(place, name) : error;
	if (S_ISLNK(attr.mode) && (search->follow || *search->next))
		return follow_link(search, attr.node);
	if (!S_ISDIR(attr.mode))
		return append_name(place, name);
	place->directory = attr.node;
	return 0;
}

int offline_place_find(struct cowfs *fs, const char *path, bool follow, struct offline_place *place)
{
	struct search search = { .fs = fs, .place = place, .follow = follow };
	char name[COWFS_NAME_MAX + 1];
	int error = 0;

	if (!*path || strlen(path) >= sizeof(search.text))
		return plain_error(*path ? -ENAMETOOLONG : -ENOENT);
	snprintf(search.text, sizeof(search.text), "%s", path);
	place->directory = COWFS_ROOT;
	*place->way = 0;
	for (search.next = search.text; !error && *search.next;) {
		const char *start = search.next + strspn(search.next, "/");
		size_t length = strcspn(start, "/");

		if (length > COWFS_NAME_MAX)
			return plain_error(-ENAMETOOLONG);
		memcpy(name, start, length);
		name[length] = 0;
		search.next = start + length;
		error = step(&search, name);
	}
	return error;
}
