#include "tests/check/patient.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/random.h"
#include "libcow/operation.h"
#include "tests/support/quiet_log.h"
#include "tests/support/rng.h"
#include "tests/support/test_key.h"

struct sim_disk *disk;
struct cowfs *fs;
bool patient_encrypted;

static const struct fs_tuning tuning = { .btree = { .no_threads = true, .node_keys = 12 } };
static struct device *device;
static struct verdict last, repair;
static struct rng contents;

uint64_t patient_rounds(uint64_t usual)
{
	const char *wanted = getenv("COWFS_CHAOS_ROUNDS");

	return wanted ? strtoull(wanted, NULL, 0) : usual;
}

static int try_open(bool read_only, const struct fs_tuning *how)
{
	device_close(device);
	device = sim_disk_open(disk, read_only);
	return fs_open_device(device, &(struct cowfs_open_options){ .key = test_key(disk) }, how,
			      &fs);
}

int patient_try_open(bool read_only)
{
	return try_open(read_only, &tuning);
}

void patient_open_with_full_nodes(void)
{
	int ret = try_open(false, &(struct fs_tuning){ .btree.no_threads = true });

	cr_assert_eq(ret, 0, "%s", error_message(ret));
}

void patient_open(bool read_only)
{
	int ret = patient_try_open(read_only);

	cr_assert_eq(ret, 0, "%s", error_message(ret));
}

static void drop(void)
{
	if (fs)
		fs_abandon(fs);
	device_close(device);
	fs = NULL;
	device = NULL;
}

void patient_close(void)
{
	int ret = fs->writing ? cowfs_sync(fs) ?: fs_write_clean(fs) : 0;

	cr_assert_eq(ret, 0, "%s", error_message(ret));
	drop();
}

void patient_crash(void)
{
	cr_assert_eq(cowfs_sync(fs), 0);
	drop();
}

void patient_use(struct sim_disk *other)
{
	drop();
	sim_disk_free(disk);
	disk = other;
}

void patient_finish(void)
{
	patient_use(NULL);
	free(last.log);
	free(repair.log);
}

void patient_format(uint64_t size)
{
	quiet_log_start();
	random_seed(test_seed());
	contents = rng_for_test(0);
	patient_use(sim_disk_new(size));
	device = sim_disk_open(disk, false);

	struct cowfs_format_options options =
		test_encrypted_if(patient_encrypted, (struct cowfs_format_options){ 0 });

	cr_assert_eq(fs_format_device(device, &options), 0);
	patient_open(false);
}

/* The directory that a path is in. Moves *path to its last name. */
static cowfs_node parent_of(const char **path)
{
	struct cowfs_attr attr = { .node = COWFS_ROOT };

	for (const char *slash; (slash = strchr(*path, '/')); *path = slash + 1) {
		char name[COWFS_NAME_MAX + 1] = "";

		memcpy(name, *path, (size_t)(slash - *path));
		cr_assert_eq(cowfs_lookup(fs, attr.node, name, &attr), 0, "no %s", name);
	}
	return attr.node;
}

cowfs_node node_at(const char *path)
{
	cowfs_node dir = parent_of(&path);
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_lookup(fs, dir, path, &attr), 0, "no %s", path);
	return attr.node;
}

uint64_t inode_of(cowfs_node node)
{
	struct reading reading;

	cr_assert_eq(reading_begin(&reading, fs, node), 0);
	return reading.inode;
}

cowfs_node make(const char *path, uint32_t mode)
{
	struct cowfs_new_file file = { .mode = mode, .target = "some/target" };
	cowfs_node dir = parent_of(&path);
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_create(fs, dir, path, &file, &attr), 0);
	return attr.node;
}

void write_at(const char *path, uint64_t offset, size_t size)
{
	void *bytes = malloc(size);

	rng_fill(&contents, bytes, size);
	cr_assert_eq(cowfs_write(fs, node_at(path), bytes, size, offset), (ssize_t)size);
	cr_assert_eq(writeback_all(fs), 0);
	free(bytes);
}

void remove_at(const char *path)
{
	cowfs_node dir = parent_of(&path);

	cr_assert(!cowfs_unlink(fs, dir, path) || !cowfs_rmdir(fs, dir, path));
}

void resize(const char *path, uint64_t size)
{
	cr_assert_eq(cowfs_setattr(fs, node_at(path), COWFS_SET_SIZE,
				   &(struct cowfs_attr){ .size = size }),
		     0);
}

void snapshot(const char *name)
{
	cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, name, NULL), 0);
}

static void make_file(const char *path, size_t size)
{
	make(path, S_IFREG | 0644);
	if (size)
		write_at(path, 0, size);
}

static void set_attribute(const char *path, const char *name, size_t size)
{
	uint8_t value[5000];

	rng_fill(&contents, value, size);
	cr_assert_eq(cowfs_setxattr(fs, node_at(path), name, value, size, 0), 0);
}

static void populate(void)
{
	char path[32];

	make("dir", S_IFDIR | 0755);
	make("dir/sub", S_IFDIR | 0755);
	make("many", S_IFDIR | 0755);
	make_file("dir/sub/deep", 10000);
	make_file("dir/small", 100);
	make_file("plain", 5 * BLOCK_BYTES);
	make_file("other", 5 * BLOCK_BYTES);
	make_file("empty", 0);
	make_file("doomed", 3 * BLOCK_BYTES);
	make_file("linked", 3000);
	make_file("big", 2 * WINDOW_BYTES + 77);
	make_file("sparse", 10);
	write_at("sparse", 3 * WINDOW_BYTES, BLOCK_BYTES);
	make("symlink", S_IFLNK | 0777);
	make("fifo", S_IFIFO | 0644);
	cr_assert_eq(cowfs_fallocate(fs, make("reserved", S_IFREG | 0644), FALLOC_FL_KEEP_SIZE, 0,
				     40000),
		     0);
	set_attribute("plain", "user.long", 5000);
	set_attribute("other", "user.short", 10);
	for (int i = 0; i < 24; i++) {
		snprintf(path, sizeof(path), "many/%d", i);
		make_file(path, (size_t)i * 700);
		if (i % 2)
			set_attribute(path, "user.odd", (size_t)i * 100);
		snprintf(path, sizeof(path), "link%d", i);
		if (i < 14)
			cr_assert_eq(cowfs_link(fs, node_at("linked"), node_at("dir"), path, NULL),
				     0);
	}
}

static void change(unsigned round)
{
	char path[32];

	for (unsigned i = 0; i < 14; i++)
		write_at("big", (i * 9 + round) * BLOCK_BYTES, (1 + i % 3) * BLOCK_BYTES);
	cr_assert_eq(cowfs_fallocate(fs, node_at("big"), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				     (40 + round * 50) * BLOCK_BYTES, 3 * BLOCK_BYTES),
		     0);
	for (unsigned i = round; i < 24; i += 6) {
		snprintf(path, sizeof(path), "many/%u", i);
		remove_at(path);
		snprintf(path, sizeof(path), "many/%u", i + 2);
		resize(path, 1000);
		snprintf(path, sizeof(path), "many/later%u", i);
		make_file(path, 6000);
	}
	snprintf(path, sizeof(path), "dir/link%u", round);
	remove_at(path);
	set_attribute("many/5", "user.odd", 3000 + round);
}

/* Enough shared extents for several leaves, some of them with dead blocks. */
static void share(void)
{
	struct cowfs_new_file file = { .mode = S_IFREG | 0644 };

	make("origin", file.mode);
	for (unsigned i = 0; i < 22; i++)
		write_at("origin", i * 6 * BLOCK_BYTES, 5 * BLOCK_BYTES);
	cr_assert_eq(cowfs_clone_file(fs, node_at("origin"), COWFS_ROOT, "twin", &file, NULL), 0);
	write_at("origin", 2 * BLOCK_BYTES, 6 * BLOCK_BYTES);
	write_at("twin", 3 * BLOCK_BYTES, BLOCK_BYTES);
}

void patient_start(void)
{
	patient_format(256 * MIB);
	populate();
	share();
	snapshot("old");
	write_at("twin", 13 * BLOCK_BYTES, 2 * BLOCK_BYTES);
	change(0);
	remove_at("doomed");
	snapshot("new");
	change(1);
	make_file("young", 3 * BLOCK_BYTES);
}

static void snapshot_of(const char *path, const char *name)
{
	struct cowfs_snapshot_options options = { .name = name, .recursive = true };

	cr_assert_eq(cowfs_snapshot_create_with(fs, node_at(path), &options, NULL), 0);
}

static void make_subvolume(const char *path)
{
	cowfs_node dir = parent_of(&path);

	cr_assert_eq(cowfs_subvolume_create(fs, dir, path, &(struct cowfs_new_file){ .mode = 0755 },
					    NULL),
		     0);
}

static void make_narrow_views(void)
{
	make_file("dir/leaving", 2 * BLOCK_BYTES);
	make_file("dir/sub/brief", 3 * BLOCK_BYTES);
	write_at("big", 0, BLOCK_BYTES);
	snapshot_of("dir", "narrow");
	snapshot_of("big", "single");
	snapshot_of("many", "several");
	cr_assert_eq(cowfs_clone(fs, node_at("dir"), COWFS_ROOT, "part", NULL), 0);
	cr_assert_eq(cowfs_rename(fs, node_at("dir"), "leaving", COWFS_ROOT, "left", 0), 0);
	write_at("left", 0, BLOCK_BYTES);
	remove_at("dir/sub/brief");
	remove_at("young");
	change(2);

	make("part/own", S_IFDIR | 0755);
	make_file("part/own/file", 2 * BLOCK_BYTES);
	set_attribute("part/own/file", "user.long", 3000);
	remove_at("part/link5");
	snapshot_of("part", "piece");
	write_at("part/sub/deep", 5000, 100);
	remove_at("part/small");
}

void patient_start_branched(void)
{
	struct cowfs_snapshot new;

	patient_start();
	make_narrow_views();
	make_subvolume("home");
	make_subvolume("home/inner");
	make_file("home/notes", 5000);
	make_file("home/inner/data", 3 * BLOCK_BYTES);
	snapshot_of("home", "deep");
	write_at("home/inner/data", BLOCK_BYTES, 10);
	make_file("home/later", 10);
	cr_assert_eq(cowfs_snapshot_find(fs, COWFS_ROOT, "new", &new) ?:
			     cowfs_clone(fs, new.root, COWFS_ROOT, "fork", NULL),
		     0);
	write_at("fork/big", 5 * BLOCK_BYTES, 9 * BLOCK_BYTES);
	remove_at("fork/other");
	make_file("fork/own", 100);
	cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
}

static void on_problem(void *log, const char *kind, const char *message)
{
	fprintf(log, "\n%s: %s", kind, message);
}

static void on_damaged(void *log, const char *path, const char *snapshot_name)
{
	fprintf(log, "\ndamaged %s:%s\n", snapshot_name ?: "", path);
}

const struct verdict *fsck(unsigned flags)
{
	struct device *own = sim_disk_open(disk, false);
	size_t size;

	free(last.log);

	FILE *log = open_memstream(&last.log, &size);
	struct cowfs_check_options options = { .repair = flags & FSCK_REPAIR,
					       .data = flags & FSCK_DATA,
					       .key = test_key(disk),
					       .problem = on_problem,
					       .damaged = on_damaged,
					       .arg = log };

	last.error = flags & FSCK_TINY_NODES ?
		fs_check_device_tuned(own, &options, &tuning.btree, &last.result) :
		fs_check_device(own, &options, &last.result);
	if (last.error)
		on_problem(log, "error", error_message(last.error));
	cr_assert_eq(fclose(log), 0);
	device_close(own);
	return &last;
}

bool said(const struct verdict *verdict, const char *format, ...)
{
	char text[512] = "\n";
	va_list args;

	va_start(args, format);
	vsnprintf(text + 1, sizeof(text) - 1, format, args);
	va_end(args);
	return strstr(verdict->log, text);
}

static const struct verdict *fsck_without_writing(unsigned flags)
{
	uint64_t writes = sim_disk_stats(disk).operations[SIM_WRITE];
	const struct verdict *verdict = fsck(flags);

	cr_assert_eq(verdict->error, 0, "%s", verdict->log);
	cr_assert_eq(sim_disk_stats(disk).operations[SIM_WRITE], writes, "%s", verdict->log);
	cr_assert_eq(verdict->result.repaired, 0);
	return verdict;
}

void assert_clean(void)
{
	const struct verdict *verdict = fsck_without_writing(FSCK_REPAIR | FSCK_DATA);

	cr_assert(!verdict->result.problems && !*verdict->log, "%s", verdict->log);
}

const struct verdict *cure(const char *kind, unsigned flags)
{
	if (fs)
		patient_close();

	const struct verdict *verdict = fsck_without_writing(flags);

	cr_assert(verdict->result.problems && (!kind || said(verdict, "%s: ", kind)),
		  "expected %s, but found:%s", kind ?: "a problem", verdict->log);
	verdict = fsck(flags | FSCK_REPAIR);
	cr_assert(!verdict->error && verdict->result.repaired == verdict->result.problems &&
			  verdict->result.repaired,
		  "%s", verdict->log);
	free(repair.log);
	repair = last;
	last.log = NULL;

	uint64_t writes = sim_disk_stats(disk).operations[SIM_WRITE];

	verdict = fsck(flags | FSCK_REPAIR);
	cr_assert(!*verdict->log, "after repairing:%s\nthere is still:%s", repair.log,
		  verdict->log);
	cr_assert_eq(sim_disk_stats(disk).operations[SIM_WRITE], writes);
	return &repair;
}
