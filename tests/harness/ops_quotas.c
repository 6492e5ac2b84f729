/*
 * Quotas. The limits that stay are too high to be met, so that all other operations are counted but
 * none is refused. fsck then checks the counts of every view, after each power cut too.
 */
#include <errno.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

#define FAR_OFF (UINT64_C(1) << 60)

/* `id` is 0 for a subvolume. */
static struct cowfs_quota pick_account(struct run *run, const struct model_tree *tree)
{
	enum cowfs_quota_kind kind = rng_below(&run->rng, COWFS_QUOTA_GROUP + 1);

	return (struct cowfs_quota){ tree_node(tree), kind,
				     .id = kind ? rng_below(&run->rng, USERS) : 0 };
}

static int set_limit(struct run *run, const struct cowfs_quota *account, uint64_t bytes)
{
	return cowfs_quota_set(run->mount.fs, account->subvolume, account->kind, account->id, bytes,
			       0);
}

void op_quota_set(struct run *run)
{
	struct cowfs_quota account = pick_account(run, pick_view(run, false));
	uint64_t bytes = rng_one_in(&run->rng, 4) ? 0 : FAR_OFF;

	refuse_if(run, run->read_only, EROFS);
	note("limit account %d:%u of %#" PRIx64 " to %" PRIu64, account.kind, account.id,
	     account.subvolume, bytes);
	changed_durably(run, set_limit(run, &account, bytes));
}

static int take_account(void *arg, const struct cowfs_quota *quota)
{
	struct cowfs_quota *wanted = arg;

	if (quota->kind == wanted->kind && quota->id == wanted->id)
		*wanted = *quota;
	return 0;
}

static int add_tree(struct run *run, const struct model_tree *tree, struct cowfs_quota *sum)
{
	for (size_t slot = 0; slot < tree->slots.count; slot++) {
		struct cowfs_attr attr = { 0 };
		cowfs_node node = tree->slots.items[slot].node;
		int ret = tree_inode(tree, slot) && node ?
			cowfs_getattr(run->mount.fs, node, &attr) :
			0;

		if (ret)
			return ret;
		if (tree_inode(tree, slot) &&
		    (!sum->kind ||
		     (sum->kind == COWFS_QUOTA_USER ? attr.uid : attr.gid) == sum->id)) {
			sum->bytes += attr.blocks * 512;
			sum->inodes++;
		}
	}
	return 0;
}

void op_quota_show(struct run *run)
{
	const struct model_tree *tree = pick_view(run, false);
	struct cowfs_quota told = pick_account(run, tree), sum = told;

	note("show account %d:%u of %#" PRIx64, told.kind, told.id, told.subvolume);
	/* After a fault, a deletion may be unfinished. */
	if (!answered(
		    run,
		    cowfs_quota_list(run->mount.fs, told.subvolume, false, take_account, &told)) ||
	    run->expects_faults)
		return;
	for (size_t i = 0; i < run->model.views.count; i++) {
		const struct model_tree *other = run->model.views.items[i];

		if (!other->snapshot && model_belongs(&run->model, other, tree->id))
			must(add_tree(run, other, &sum));
	}
	/* The model does not know who owns a stub. */
	require(told.bytes == sum.bytes && (told.kind || told.inodes == sum.inodes),
		"it has %" PRIu64 " bytes and %" PRIu64 " inodes, not %" PRIu64 " and %" PRIu64,
		told.bytes, told.inodes, sum.bytes, sum.inodes);
}

static bool is_plain_file(const struct model_inode *inode)
{
	return S_ISREG(inode->attr.mode) && !(inode->attr.flags & PROTECTED);
}

/* Writes more than fits, into a part of a file that is a hole. */
void op_write_to_the_limit(struct run *run)
{
	struct target file =
		prefer(run, pick_in(run, pick_view(run, false), S_IFREG), is_plain_file);
	struct cowfs_quota account = { .subvolume = tree_node(file.tree) };
	uint64_t room = rng_below(&run->rng, 4) * BLOCK, size = 4 * BLOCK;
	uint64_t offset = ROUND_UP(file.inode->attr.size, BLOCK);
	const char *bytes = pick_bytes(&run->rng);
	struct cowfs *fs = run->mount.fs;

	if (run->expects_faults || run->keeps_history || run->scenario.spare_bytes ||
	    !is_plain_file(file.inode) || offset > GIB || run_is_full(run)) {
		op_quota_show(run);
		return;
	}
	note("write to %#" PRIx64 " with room for %" PRIu64 " bytes", file.node, room);
	must(cowfs_quota_list(fs, account.subvolume, false, take_account, &account));

	struct cowfs_attr before, after;

	must(cowfs_getattr(fs, file.node, &before));
	must(set_limit(run, &account, account.bytes + room ?: 1));

	ssize_t written = cowfs_write(fs, file.node, bytes, size, offset);

	must(set_limit(run, &account, FAR_OFF));
	must(cowfs_getattr(fs, file.node, &after));
	/* More is written only where fallocate had reserved blocks beyond the end. */
	require((written > 0 || written == -EDQUOT) &&
			(after.blocks - before.blocks) * 512 <= room &&
			(uint64_t)MAX(written, 0) >= room,
		"it returned %zd, and took %" PRIu64 " bytes", written,
		(after.blocks - before.blocks) * 512);
	run->step.succeeded = true;
	if (written > 0)
		file_write(modify_file(&file), bytes, written, offset);
}

static int lift(void *run, const struct cowfs_quota *quota)
{
	return set_limit(run, quota, 0);
}

void lift_quotas(struct run *run)
{
	must(cowfs_quota_list(run->mount.fs, COWFS_ROOT, true, lift, run));
}
