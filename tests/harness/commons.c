#include "tests/harness/commons.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "tests/harness/observe.h"
#include "tests/harness/pick.h"
#include "tests/harness/report.h"

enum {
	NAMES = 4,
	FILE_BLOCKS = 140,
	TRANSFER_BLOCKS = 6,
	RESHAPE_ONE_IN = 10,
};

/* Starts a block. The rest is what pick_bytes() gives for `rng`. */
struct stamp {
	cowfs_node node;
	uint64_t index;
	struct rng rng;
};

struct spot {
	cowfs_node dir;
	char name[4];
};

struct commons commons_create(struct cowfs *fs, bool may_fill)
{
	struct cowfs_attr dir;

	must(cowfs_create(fs, COWFS_ROOT, "commons", &(struct cowfs_new_file){ .mode = S_IFDIR },
			  &dir));
	return (struct commons){ fs, dir.node, may_fill };
}

/* Whether it succeeded. Fails on an error that another thread cannot have caused. */
static bool won(const struct commons *commons, int64_t result)
{
	if (result == -ENOENT || result == -ESTALE || result == -EEXIST || result == -ENOTEMPTY ||
	    (result == -ENOSPC && commons->may_fill))
		return false;
	return must(result) >= 0;
}

/* Names that start with 'd' are directories, and those with 'f' files. */
static struct spot pick_spot(const struct commons *commons, cowfs_node dir, struct rng *rng,
			     char kind)
{
	struct spot spot = { dir, { kind, (char)('0' + rng_below(rng, NAMES)) } };
	struct cowfs_attr below;

	while (rng_one_in(rng, kind == 'd' ? 2 : 4) &&
	       won(commons,
		   cowfs_lookup(commons->fs, spot.dir,
				(char[]){ 'd', (char)('0' + rng_below(rng, NAMES)), 0 }, &below)))
		spot.dir = below.node;
	return spot;
}

/* Holds the file that is at some name. */
static bool open_file(const struct commons *commons, cowfs_node dir, struct rng *rng,
		      cowfs_node *node)
{
	struct spot spot = pick_spot(commons, dir, rng, 'f');
	struct cowfs_attr attr;

	if (!won(commons, cowfs_lookup(commons->fs, spot.dir, spot.name, &attr)))
		return false;
	*node = attr.node;
	return won(commons, cowfs_hold(commons->fs, attr.node));
}

static void write_blocks(const struct commons *commons, cowfs_node node, struct rng *rng)
{
	uint64_t first = rng_below(rng, FILE_BLOCKS), count = rng_between(rng, 1, TRANSFER_BLOCKS);
	char *buffer = scratch_buffer();

	for (uint64_t i = 0; i < count; i++) {
		struct stamp stamp = { node, first + i, *rng };

		memcpy(buffer + i * BLOCK, pick_bytes(rng), BLOCK);
		memcpy(buffer + i * BLOCK, &stamp, sizeof(stamp));
	}

	ssize_t written = cowfs_write(commons->fs, node, buffer, count * BLOCK, first * BLOCK);

	require(won(commons, written) || written == -ENOSPC, "a held file is gone");
}

/* `writer` is 0 in a snapshot or clone, which calls its files by other numbers. */
static void read_blocks(const struct commons *commons, cowfs_node node, cowfs_node writer,
			struct rng *rng)
{
	uint64_t first = rng_below(rng, FILE_BLOCKS);
	char *buffer = scratch_buffer();
	ssize_t got =
		cowfs_read(commons->fs, node, buffer, 4 * TRANSFER_BLOCKS * BLOCK, first * BLOCK);

	if (got == -ESTALE && !writer)
		return;
	require(must(got) % BLOCK == 0, "%#" PRIx64 " ends within a block", node);
	for (uint64_t i = 0; i < got / BLOCK; i++) {
		const char *block = buffer + i * BLOCK;
		struct stamp stamp;

		memcpy(&stamp, block, sizeof(stamp));
		require(!memcmp(block, zero_block, BLOCK) ||
				((stamp.node == writer || !writer) && stamp.index == first + i &&
				 !memcmp(block + sizeof(stamp),
					 pick_bytes(&stamp.rng) + sizeof(stamp),
					 BLOCK - sizeof(stamp))),
			"block %" PRIu64 " of %#" PRIx64 " was never written there", first + i,
			node);
	}
}

static void use_file(const struct commons *commons, struct rng *rng)
{
	struct cowfs *fs = commons->fs;
	cowfs_node node;

	if (!open_file(commons, commons->dir, rng, &node))
		return;
	for (uint64_t left = rng_between(rng, 1, 6); left; left--) {
		uint64_t choice = rng_below(rng, 16), offset = rng_below(rng, FILE_BLOCKS) * BLOCK;

		if (choice == 0)
			must(cowfs_fsync(fs, node));
		else if (choice == 1)
			won(commons,
			    cowfs_setattr(fs, node, COWFS_SET_SIZE,
					  &(struct cowfs_attr){ .size = offset }));
		else if (choice == 2)
			won(commons,
			    cowfs_fallocate(fs, node, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
					    offset, TRANSFER_BLOCKS * BLOCK));
		else if (choice < 10)
			write_blocks(commons, node, rng);
		else
			read_blocks(commons, node, node, rng);
	}
	must(cowfs_release(fs, node));
}

static void create(const struct commons *commons, struct rng *rng)
{
	bool dir = rng_one_in(rng, 4);
	struct spot spot = pick_spot(commons, commons->dir, rng, dir ? 'd' : 'f');

	won(commons,
	    cowfs_create(commons->fs, spot.dir, spot.name,
			 &(struct cowfs_new_file){ .mode = dir ? S_IFDIR : S_IFREG }, NULL));
}

static void link_file(const struct commons *commons, struct rng *rng)
{
	struct spot spot = pick_spot(commons, commons->dir, rng, 'f');
	cowfs_node node;

	if (!open_file(commons, commons->dir, rng, &node))
		return;
	won(commons, cowfs_link(commons->fs, node, spot.dir, spot.name, NULL));
	must(cowfs_release(commons->fs, node));
}

/* Names that start with 's' share the blocks of any file, but each at the place that it had. */
static void share_file(const struct commons *commons, struct rng *rng)
{
	struct cowfs *fs = commons->fs;
	struct spot spot = pick_spot(commons, commons->dir, rng, 's');
	uint64_t offset = rng_below(rng, FILE_BLOCKS) * BLOCK;
	struct cowfs_attr attr;
	cowfs_node node;

	if (rng_one_in(rng, 4))
		won(commons, cowfs_unlink(fs, spot.dir, spot.name));
	if (!open_file(commons, commons->dir, rng, &node))
		return;
	if (!won(commons, cowfs_lookup(fs, spot.dir, spot.name, &attr))) {
		won(commons,
		    cowfs_clone_file(fs, node, spot.dir, spot.name,
				     &(struct cowfs_new_file){ .mode = S_IFREG }, NULL));
	} else if (won(commons, cowfs_hold(fs, attr.node))) {
		won(commons, cowfs_copy_range(fs, node, offset, attr.node, offset, UINT64_MAX));
		read_blocks(commons, attr.node, 0, rng);
		must(cowfs_release(fs, attr.node));
	}
	must(cowfs_release(fs, node));
}

static void remove_one(const struct commons *commons, struct rng *rng)
{
	bool dir = rng_one_in(rng, 2);
	struct spot spot = pick_spot(commons, commons->dir, rng, dir ? 'd' : 'f');

	won(commons, (dir ? cowfs_rmdir : cowfs_unlink)(commons->fs, spot.dir, spot.name));
}

/* Two threads that each move a directory into the other's must not make a loop: fsck looks. */
static void rename_one(const struct commons *commons, struct rng *rng)
{
	char kind = rng_one_in(rng, 2) ? 'd' : 'f';
	struct spot from = pick_spot(commons, commons->dir, rng, kind);
	struct spot to = pick_spot(commons, commons->dir, rng, kind);
	int ret = cowfs_rename(commons->fs, from.dir, from.name, to.dir, to.name,
			       rng_below(rng, COWFS_RENAME_EXCHANGE + 1));

	if (ret != -EINVAL || kind != 'd')
		won(commons, ret);
}

struct visit {
	const struct commons *commons;
	struct rng *rng;
};

/* Other threads may delete the snapshots at any moment. */
static int visit_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	const struct visit *visit = arg;
	const struct commons *commons = visit->commons;
	struct cowfs_attr dir;
	cowfs_node node;

	if (won(commons, cowfs_snapshot_lookup(commons->fs, commons->dir, snapshot->name, &dir)) &&
	    open_file(commons, dir.node, visit->rng, &node)) {
		read_blocks(commons, node, 0, visit->rng);
		won(commons, cowfs_release(commons->fs, node));
	}
	return 0;
}

static void read_snapshots(const struct commons *commons, struct rng *rng)
{
	struct cowfs_status status;

	must(cowfs_snapshot_list(commons->fs, COWFS_ROOT, visit_snapshot,
				 &(struct visit){ commons, rng }));
	must(cowfs_status(commons->fs, &status));
	require(!status.read_only, "the filesystem has turned read-only");
}

/* Of what the threads share, or of the subvolume that one of them is working in. */
static void take_or_delete_snapshot(const struct commons *commons, struct rng *rng)
{
	struct cowfs_attr root = { .node = COWFS_ROOT };
	char name[] = FOREIGN_PREFIX "0";

	if (!rng_one_in(rng, RESHAPE_ONE_IN))
		return;
	if (rng_one_in(rng, 2))
		must(cowfs_lookup(commons->fs, COWFS_ROOT,
				  (char[]){ (char)('a' + rng_below(rng, COMMONS_THREADS)), 0 },
				  &root));
	else if (rng_one_in(rng, 2))
		root.node = pick_spot(commons, commons->dir, rng, 'd').dir;
	if (root.node == COWFS_ROOT)
		name[sizeof(name) - 2]++;
	if (!won(commons, cowfs_snapshot_delete(commons->fs, root.node, name)))
		won(commons, cowfs_snapshot_create(commons->fs, root.node, name, NULL));
}

/* Reads and changes a clone while its origin is being changed. */
static void use_clone(const struct commons *commons, struct rng *rng)
{
	struct commons clone = *commons;
	cowfs_node node;

	if (!rng_one_in(rng, RESHAPE_ONE_IN) ||
	    !won(commons, cowfs_clone_temporary(commons->fs, commons->dir, &clone.dir)))
		return;
	for (int i = 0; i < NAMES; i++) {
		if (open_file(&clone, clone.dir, rng, &node)) {
			read_blocks(&clone, node, 0, rng);
			write_blocks(&clone, node, rng);
			must(cowfs_release(clone.fs, node));
		}
		remove_one(&clone, rng);
	}
	must(cowfs_subvolume_delete(clone.fs, clone.dir, COWFS_DELETE_CONTENTS));
}

void commons_step(const struct commons *commons, struct rng *rng)
{
	static const struct {
		const char *name;
		void (*run)(const struct commons *commons, struct rng *rng);
	} moves[] = {
		{ "use a file", use_file },
		{ "use a file", use_file },
		{ "create", create },
		{ "link", link_file },
		{ "share", share_file },
		{ "remove", remove_one },
		{ "remove", remove_one },
		{ "rename", rename_one },
		{ "read the snapshots", read_snapshots },
		{ "snapshot", take_or_delete_snapshot },
		{ "use a clone", use_clone },
	};
	size_t move = rng_below(rng, ARRAY_SIZE(moves));

	note("in the commons: %s", moves[move].name);
	moves[move].run(commons, rng);
	tally_add(TALLY_CONTENDED, 1);
}
