/*
 * Each inode against what belongs to it: its extents, entries, attributes and pending jobs. The
 * five trees are read side by side, so this pass looks nothing up unless something is wrong.
 */
#include <stdlib.h>
#include <sys/stat.h>

#include "libcow/check/windows.h"
#include "libcow/fs/acl.h"
#include "libcow/fs/xattr.h"

/* As an inode's count of blocks: it was just guessed, and takes its size from what it has. */
#define UNMEASURED UINT64_MAX

static const enum tree_id inode_trees[] = { TREE_EXTENTS, TREE_INODES, TREE_DIRENTS, TREE_XATTRS,
					    TREE_PENDING };

struct audit {
	struct check *check;
	struct cursor *cursors[ARRAY_SIZE(inode_trees)];
	struct window_keys scratch;
	struct tally tally;

	uint64_t number;
	ARRAY(struct inode_value) versions;

	/* During one era: */
	const struct facts *facts;
	struct era era;
	struct inode_value inode; /* as it should be */
};

#define PROBLEM(audit, kind, ...)                                                                  \
	check_inode_problem((audit)->check, kind, (audit)->number, (audit)->era, __VA_ARGS__)

struct inode_value check_guess_inode(const struct check *check, uint64_t number, uint32_t type)
{
	/* Who could read it is not known, so only whoever can read the device may. */
	uint32_t permissions = S_ISDIR(type) ? 0700 : S_ISLNK(type) ? ACCESSPERMS : 0600;
	struct inode_value inode = inode_new(number, type | permissions, check->now).value;

	inode.uid = check->uid;
	inode.gid = check->gid;
	inode.birth_id = check_hash(check, number, 0, 0);
	inode.blocks = UNMEASURED;
	return inode;
}

static uint64_t fact(const struct audit *audit, enum fact which)
{
	return (uint64_t)audit->facts->count[which];
}

static int note_damage(const struct audit *audit)
{
	return check_note_damage(audit->check, audit->number, audit->era);
}

static int set_job(const struct audit *audit, enum pending_job job, enum key_type_id type)
{
	return history_set(audit->check, TREE_PENDING,
			   &BKEY_EMPTY(POS(audit->number, job, 0), type), audit->era);
}

static void measure(struct audit *audit)
{
	struct inode_value *inode = &audit->inode;

	inode->blocks = S_ISREG(inode->mode) || S_ISLNK(inode->mode) ? fact(audit, FACT_BLOCKS) : 0;
	inode->flags = fact(audit, FACT_XATTRS) ? INODE_HAS_XATTRS : 0;
	if (S_ISREG(inode->mode))
		inode->size = MIN(audit->facts->data_end, FILE_SIZE_MAX);
	/* With its count of blocks gone too, any hole may be a lost extent. */
	if (S_ISREG(inode->mode) && inode->blocks < DIV_ROUND_UP(inode->size, BLOCK_BYTES) &&
	    check_lost_keys_of(audit->check, TREE_EXTENTS, audit->number))
		inode->flags |= INODE_HOLES_LOST;
	if (S_ISLNK(inode->mode))
		inode->size = MIN(audit->facts->data_end, COWFS_SYMLINK_MAX);
	if (S_ISDIR(inode->mode)) {
		inode->size = fact(audit, FACT_ENTRIES);
		inode->links = 2 + (uint32_t)fact(audit, FACT_SUBDIRECTORIES);
	}
}

static int check_directory(struct audit *audit)
{
	struct inode_value *inode = &audit->inode;
	uint64_t entries = fact(audit, FACT_ENTRIES), links = 2 + fact(audit, FACT_SUBDIRECTORIES);
	bool exists = S_ISDIR(inode->mode) && (inode->links || audit->number == ROOT_INODE);
	int ret = 0;

	if (!exists && entries) {
		PROBLEM(audit, "dirent", "it is no directory, or a removed one, but has entries");
		ret = history_delete_all(audit->check, TREE_DIRENTS, audit->number, audit->era);
		entries = 0;
	}
	if (!ret && S_ISDIR(inode->mode) && inode->size != entries) {
		PROBLEM(audit, "size", "the directory counts %" PRIu64 " entries, but has %" PRIu64,
			inode->size, entries);
		if (inode->size > entries &&
		    (audit->check->journal_damaged ||
		     check_lost_keys_of(audit->check, TREE_DIRENTS, audit->number)))
			ret = note_damage(audit);
		inode->size = entries;
	}
	if (exists && inode->links != links) {
		PROBLEM(audit, "links", "the directory counts %" PRIu32 " links, but has %" PRIu64,
			inode->links, links);
		inode->links = (uint32_t)links;
	}
	return ret;
}

static int check_jobs(const struct audit *audit)
{
	const struct inode_value *inode = &audit->inode;
	bool nameless = !inode->links, truncating = fact(audit, FACT_TRUNCATING);
	int ret = 0;

	if (nameless != (bool)fact(audit, FACT_DELETING)) {
		PROBLEM(audit, "pending",
			nameless ? "it has no links, but is not to be deleted" :
				   "it has links, but is to be deleted");
		ret = set_job(audit, PENDING_DELETE, nameless ? KEY_PENDING : KEY_DELETED);
	}
	if (ret)
		return ret;
	if (!S_ISREG(inode->mode) && truncating) {
		PROBLEM(audit, "pending", "it is no regular file, but is to be truncated");
		return set_job(audit, PENDING_TRUNCATE, KEY_DELETED);
	}
	if (!S_ISREG(inode->mode) || truncating ||
	    audit->facts->data_end <= ROUND_UP(inode->size, BLOCK_BYTES))
		return 0;
	PROBLEM(audit, "size", "it has %" PRIu64 " bytes, but extents up to byte %" PRIu64,
		inode->size, audit->facts->data_end);
	return set_job(audit, PENDING_TRUNCATE, KEY_PENDING);
}

/* Returns the length of the target, 0 if it is known to be lost, or -ENOENT. */
static int read_target_in_trans(struct trans *trans, void *arg)
{
	const struct audit *audit = arg;
	struct bkey key;
	int ret = view_get(trans, &audit->check->views.items[audit->era.from], TREE_EXTENTS,
			   audit->number, 0, &key);

	if (ret || key.type == KEY_LOST_DATA)
		return ret;
	return key.type == KEY_INLINE_DATA && !memchr(key.value, 0, key.size) ? key.size : -ENOENT;
}

static int lose_target_in_trans(struct trans *trans, void *arg)
{
	const struct audit *audit = arg;

	return window_mark_lost(trans, &audit->check->views.items[audit->era.from],
				(struct window){ audit->number, 0 }, 1);
}

static int check_symlink(struct audit *audit)
{
	struct check *check = audit->check;
	bool one_block = fact(audit, FACT_BLOCKS) == 1 && audit->facts->data_end <= BLOCK_BYTES;
	int length =
		one_block ? trans_read(&check->fs->btree, read_target_in_trans, audit) : -ENOENT;

	if (length == -ENOENT) {
		PROBLEM(audit, "symlink", "its target is lost");
		return note_damage(audit)				    ?:
			windows_punch_all(check, audit->number, audit->era) ?:
			check_write(check, lose_target_in_trans, audit);
	}
	if (length > 0 && audit->inode.size != (uint64_t)length) {
		PROBLEM(audit, "symlink", "it has %" PRIu64 " bytes, but its target has %d",
			audit->inode.size, length);
		audit->inode.size = (uint64_t)length;
	}
	return MIN(length, 0);
}

static int check_blocks(struct audit *audit)
{
	struct inode_value *inode = &audit->inode;
	uint64_t blocks = fact(audit, FACT_BLOCKS);
	int ret = 0;

	if (S_ISLNK(inode->mode) && inode->links) {
		ret = check_symlink(audit);
	} else if (!S_ISREG(inode->mode) && !S_ISLNK(inode->mode) && blocks) {
		PROBLEM(audit, "extent", "a file of its type cannot have data");
		ret = windows_punch_all(audit->check, audit->number, audit->era);
		blocks = 0;
	}
	if (ret || inode->blocks == blocks)
		return ret;
	PROBLEM(audit, "blocks", "it counts %" PRIu64 " blocks, but has %" PRIu64, inode->blocks,
		blocks);
	if (S_ISREG(inode->mode) && inode->blocks > blocks)
		ret = check_missing_blocks(audit->check, audit->number, inode, audit->era);
	inode->blocks = blocks;
	return ret;
}

static int has_acl_in_trans(struct trans *trans, void *arg)
{
	const struct audit *audit = arg;
	struct xattr_value acl;
	int ret = xattr_get(trans, &audit->check->views.items[audit->era.from],
			    &(struct inode){ audit->number, audit->inode }, ACL_ACCESS_NAME, &acl);
	bool found = acl.bytes;

	free(acl.bytes);
	return ret ?: found;
}

static int check_acl(struct audit *audit)
{
	if (!(audit->inode.flags & INODE_HAS_ACL))
		return 0;

	int found = trans_read(&audit->check->fs->btree, has_acl_in_trans, audit);

	if (found)
		return MIN(found, 0);
	PROBLEM(audit, "xattr", "its ACL is lost, so it is closed to all but its owner");
	check_close_without_acl(&audit->inode);
	return note_damage(audit);
}

static int judge_inode(struct audit *audit, const struct inode_value *stored)
{
	struct inode_value *inode = &audit->inode;

	if (audit->number == ROOT_INODE && !S_ISDIR(inode->mode)) {
		PROBLEM(audit, "inode", "the root is no directory; it is guessed");
		*inode = check_guess_inode(audit->check, ROOT_INODE, S_IFDIR);
	}
	if (inode->blocks == UNMEASURED &&
	    inode->birth_id == check_hash(audit->check, audit->number, 0, 0))
		measure(audit);
	if (fact(audit, FACT_XATTRS) && !(inode->flags & INODE_HAS_XATTRS)) {
		PROBLEM(audit, "xattr", "it has attributes, but is marked as having none");
		inode->flags |= INODE_HAS_XATTRS;
	}

	int ret = check_directory(audit) ?:
		check_blocks(audit)	 ?:
		check_jobs(audit)	 ?:
					   check_acl(audit);

	if (ret || (stored && !memcmp(stored, inode, sizeof(*inode))))
		return ret;
	return history_set(audit->check, TREE_INODES,
			   &BKEY(POS(audit->number, 0, 0), KEY_INODE, inode), audit->era);
}

/* What a deleted inode left behind goes too. An inode that was lost is guessed, to save its data.
 */
static int judge_absence(void *arg, const struct bkey *key, struct era era)
{
	struct audit *audit = arg;
	struct check *check = audit->check;
	uint64_t number = audit->number;
	bool is_directory = number == ROOT_INODE || fact(audit, FACT_ENTRIES);
	/* Where inodes were lost, a whiteout may only be the end of what was guessed from a name.
	 */
	bool deleted = fact(audit, FACT_DELETING) ||
		(key->type == KEY_SNAPSHOT_WHITEOUT &&
		 !check_lost_keys_of(check, TREE_INODES, number));

	audit->era = era;
	if (number == ROOT_INODE || (!deleted && (is_directory || audit->facts->data_end))) {
		PROBLEM(audit, "inode", "it is missing, but its contents are not; it is guessed");
		audit->inode = check_guess_inode(check, number, is_directory ? S_IFDIR : S_IFREG);
		return note_damage(audit) ?: judge_inode(audit, NULL);
	}
	PROBLEM(audit, "leak", "it is gone, but still has keys");
	return windows_punch_all(check, number, era)		     ?:
		history_delete_all(check, TREE_DIRENTS, number, era) ?:
		history_delete_all(check, TREE_XATTRS, number, era)  ?:
		history_delete_all(check, TREE_PENDING, number, era);
}

static int judge_era(void *arg, const struct facts *facts, struct era era)
{
	static const struct facts nothing;
	struct audit *audit = arg;

	audit->facts = facts;
	audit->era = era;
	if (fact(audit, FACT_INODE)) {
		const struct inode_value *stored =
			&audit->versions.items[fact(audit, FACT_INODE) - 1];

		audit->inode = *stored;
		return judge_inode(audit, stored);
	}
	if (audit->number != ROOT_INODE && !memcmp(facts, &nothing, sizeof(nothing)))
		return 0;
	return history_visit(audit->check, TREE_INODES, POS(audit->number, 0, 0), era,
			     judge_absence, audit);
}

static int tally_key(void *arg, const struct bkey *key, struct era era)
{
	struct audit *audit = arg;
	struct tally *tally = &audit->tally;
	const struct named_entry *entry;

	switch (key->type) {
	case KEY_INODE:
		tally_fact(tally, FACT_INODE, era, (int64_t)audit->versions.count + 1);
		return array_push(&audit->versions, *(const struct inode_value *)key->value);
	case KEY_DIRENT:
		for (size_t at = 0; (entry = name_list_next(key, &at));) {
			tally_fact(tally, FACT_ENTRIES, era, 1);
			tally_fact(tally, FACT_SUBDIRECTORIES, era,
				   S_ISDIR(dirent_mode(dirent_of(entry))));
		}
		return 0;
	case KEY_PENDING:
		tally_fact(tally,
			   key->pos.offset == PENDING_DELETE ? FACT_DELETING : FACT_TRUNCATING, era,
			   1);
		return 0;
	default:
		tally_fact(tally, FACT_XATTRS, era, 1);
		return 0;
	}
}

static int audit_inode(struct audit *audit)
{
	int ret = 0;

	audit->versions.count = 0;
	for (size_t i = 0; i < ARRAY_SIZE(inode_trees) && !ret; i++) {
		struct cursor *cursor = audit->cursors[i];

		ret = cursor->tree == TREE_EXTENTS ?
			windows_tally(cursor, audit->number, &audit->scratch, &audit->tally) :
			history_take(cursor, audit->number, tally_key, audit);
	}
	return ret ?: tally_finish(&audit->tally, judge_era, audit);
}

/* Moves on to the lowest inode that any tree has keys of, or to UINT64_MAX. */
static int next_inode(struct audit *audit)
{
	audit->number = UINT64_MAX;
	for (size_t i = 0; i < ARRAY_SIZE(inode_trees); i++) {
		struct bkey key;
		int ret = cursor_peek(audit->cursors[i], &key);

		if (ret < 0)
			return ret;
		if (ret)
			audit->number = MIN(audit->number, key.pos.inode);
	}
	return 0;
}

static int count_version(void *count, const struct bkey *key)
{
	*(uint64_t *)count += key->type == KEY_INODE;
	return 0;
}

int check_inodes(struct check *check)
{
	uint64_t versions = 0;
	struct audit audit = { .check = check, .number = ROOT_INODE };
	int ret = tally_init(&audit.tally, era_of_all(check).to);

	for (size_t i = 0; i < ARRAY_SIZE(inode_trees); i++)
		if (!(audit.cursors[i] = cursor_new(check, inode_trees[i], POS_MIN, POS_MAX)))
			ret = -ENOMEM;
	while (!ret && audit.number != UINT64_MAX)
		ret = audit_inode(&audit) ?: next_inode(&audit);
	ret = ret ?: check_scan(check, TREE_INODES, count_version, &versions);
	if (!ret)
		check_counter(check, COUNTER_INODES, versions);
	for (size_t i = 0; i < ARRAY_SIZE(inode_trees); i++)
		free(audit.cursors[i]);
	free(audit.scratch.keys.items);
	free(audit.versions.items);
	tally_destroy(&audit.tally);
	return ret;
}
