/* Operations on attributes, plain and extended. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "base/text.h"
#include "format/names.h"
#include "tests/harness/operations.h"

enum {
	XATTRS_MAX = 6,
	SECONDS_PER_DAY = 24 * 60 * 60,
};

void require_attr(const struct target *target, const struct cowfs_attr *found)
{
	struct cowfs_attr modelled = attr_as_modelled(found);
	struct difference difference;

	require(found->node == target->node, "it is node %#" PRIx64 ", not %#" PRIx64, found->node,
		target->node);
	require(attrs_match(&target->inode->attr, &modelled, COMPARE_ALL, &difference),
		"node %#" PRIx64 "%s", target->node, difference.text);
	/* Or cp would take the file for sparse, and skip its data. */
	require(found->blocks ||
			file_mismatch(target->inode, NULL, modelled.size, 0) == modelled.size,
		"node %#" PRIx64 " has data but no blocks", target->node);
}

void op_getattr(struct run *run)
{
	struct target target = pick_to_read(run, 0);
	struct cowfs_attr found;

	note("getattr %#" PRIx64, target.node);
	if (answered(run, cowfs_getattr(run->mount.fs, target.node, &found)))
		require_attr(&target, &found);
}

static struct timespec pick_time(struct rng *rng)
{
	struct timespec time = { .tv_sec = (time_t)rng_below(rng, UINT64_C(3) * FIRST_SECOND) };

	time.tv_sec -= FIRST_SECOND;
	time.tv_nsec = rng_one_in(rng, 4) ? UTIME_NOW : (long)rng_below(rng, 1000000000);
	return time;
}

static void apply_attr(struct cowfs_attr *attr, unsigned which, const struct cowfs_attr *new)
{
	if (which & COWFS_SET_MODE)
		attr->mode = (attr->mode & S_IFMT) | (new->mode & 07777);
	if (which & COWFS_CLEAR_SETID)
		attr->mode &= ~(S_ISUID | (attr->mode & S_IXGRP ? S_ISGID : 0));
	if (which & COWFS_SET_UID)
		attr->uid = new->uid;
	if (which & COWFS_SET_GID)
		attr->gid = new->gid;
	if (which & COWFS_SET_ATIME)
		attr->atime = new->atime.tv_nsec == UTIME_NOW ? time_now() : new->atime;
	if (which & COWFS_SET_MTIME)
		attr->mtime = new->mtime.tv_nsec == UTIME_NOW ? time_now() : new->mtime;
	if (which & COWFS_SET_FLAGS)
		attr->flags = new->flags;
	attr->ctime = time_now();
}

static void set_attr(struct run *run, struct target target, unsigned which,
		     const struct cowfs_attr *new)
{
	struct cowfs_attr found = *new;

	note("setattr %#" PRIx64 ", fields %#x, flags %#x", target.node, which, new->flags);

	int ret = cowfs_setattr(run->mount.fs, target.node, which, &found);

	if (!changed(run, ret))
		return;
	apply_attr(&tree_edit(target.tree, target.slot)->attr, which, new);
	inode_update_acl(tree_edit(target.tree, target.slot));
	target = target_at(target.tree, target.slot);
	if (!ret)
		require_attr(&target, &found);
}

void op_setattr(struct run *run)
{
	static const unsigned choices[] = {
		COWFS_SET_MODE,
		COWFS_SET_UID,
		COWFS_SET_GID | COWFS_CLEAR_SETID,
		COWFS_SET_ATIME,
		COWFS_SET_MTIME,
		COWFS_SET_ATIME | COWFS_SET_MTIME,
		COWFS_SET_MODE | COWFS_SET_UID | COWFS_SET_GID | COWFS_SET_MTIME,
	};
	struct rng *rng = &run->rng;
	struct target target = pick_to_change(run, 0);
	unsigned which = choices[rng_below(rng, ARRAY_SIZE(choices))];
	struct cowfs_attr new = { .mode = rng_below(rng, 010000) };

	new.uid = rng_one_in(rng, 4) ? rng_next(rng) : rng_below(rng, USERS);
	new.gid = rng_one_in(rng, 4) ? rng_next(rng) : rng_below(rng, USERS);
	new.atime = pick_time(rng);
	new.mtime = pick_time(rng);

	bool only_touches = !(which & ~(COWFS_SET_ATIME | COWFS_SET_MTIME)) &&
		(!(which & COWFS_SET_ATIME) || new.atime.tv_nsec == UTIME_NOW) &&
		(!(which & COWFS_SET_MTIME) || new.mtime.tv_nsec == UTIME_NOW);

	refuse_if(run, target.inode->attr.flags & (only_touches ? COWFS_IMMUTABLE : PROTECTED),
		  EPERM);
	set_attr(run, target, which, &new);
}

static bool is_protected(const struct model_inode *inode)
{
	return inode->attr.flags & PROTECTED;
}

/* Mostly lifts a protection, or the run would soon be able to do nothing. */
void op_setflags(struct run *run)
{
	struct target target = prefer(run, pick_to_change(run, 0), is_protected);
	struct cowfs_attr new = { .flags = rng_below(&run->rng,
						     rng_one_in(&run->rng, 4) ? 64 : 16) };

	if (is_protected(target.inode))
		new.flags &= ~PROTECTED;
	set_attr(run, target, COWFS_SET_FLAGS, &new);
}

static bool atime_is_behind(const struct cowfs_attr *attr)
{
	return !time_before(attr->mtime, attr->atime) || !time_before(attr->ctime, attr->atime) ||
		time_now().tv_sec - attr->atime.tv_sec >= SECONDS_PER_DAY;
}

void op_accessed(struct run *run)
{
	struct target target = pick_to_read(run, 0);
	bool strict = rng_one_in(&run->rng, 4);

	note("accessed %#" PRIx64 "%s", target.node, strict ? ", strictly" : "");
	if (!changed(run, cowfs_accessed(run->mount.fs, target.node, strict)) || run->read_only ||
	    target.tree->snapshot ||
	    target.inode->attr.flags & (COWFS_NO_ATIME | COWFS_IMMUTABLE) ||
	    !(strict || atime_is_behind(&target.inode->attr)))
		return;
	/* A full filesystem does without. */
	if (run_is_full(run))
		doubt(run);
	tree_edit(target.tree, target.slot)->attr.atime = time_now();
}

void op_use_deleted(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	cowfs_node node = run->gone.node;
	struct cowfs_attr attr;

	if (!node) {
		op_getattr(run);
		return;
	}
	refuse_if(run, true, run->gone.error);
	note("use the deleted %#" PRIx64, node);
	answered(run, cowfs_getattr(fs, node, &attr));
	answered(run, cowfs_read(fs, node, scratch_buffer(), BLOCK, 0));
	answered(run, cowfs_hold(fs, node));
	refuse_if(run, run->gone.error == ESTALE || run->read_only, EROFS);
	refuse_if(run, run_is_full(run), ENOSPC);
	answered(run, cowfs_write(fs, node, "x", 1, 0));
	answered(run, cowfs_setxattr(fs, node, "user.x", "x", 1, 0));
	run->step.succeeded = true;
}

/* An attribute of an inode: `value` is NULL if it has none of that name. */
struct xattr {
	struct target owner;
	struct name name;
	const struct blob *value;
};

static bool has_xattrs(const struct model_inode *inode)
{
	return inode->xattrs.count;
}

static struct xattr pick_xattr(struct run *run, struct target owner, unsigned percent_taken)
{
	struct xattr xattr = {
		.owner = owner, .name = pick_name(run, "user.", &owner.inode->xattrs, percent_taken)
	};

	/* ACLs and properties have operations of their own. */
	if (xattr.name.text[0] == ACCESS_ACL[0] ||
	    !strncmp(xattr.name.text, COWFS_PROPERTY_XATTR, strlen(COWFS_PROPERTY_XATTR)))
		xattr.name = (struct name){ "user.n0" };

	const struct model_name *found = names_find(&owner.inode->xattrs, xattr.name.text);

	xattr.value = found ? found->value : NULL;
	refuse_if(run, strlen(xattr.name.text) > COWFS_NAME_MAX, ERANGE);
	return xattr;
}

static size_t pick_value_size(struct rng *rng)
{
	static const size_t boundaries[] = { 1, XATTR_INLINE_MAX, XATTR_CHUNK_BYTES,
					     2 * XATTR_CHUNK_BYTES };

	if (rng_one_in(rng, 60))
		return COWFS_XATTR_VALUE_MAX - 1 + rng_below(rng, 3);
	if (rng_one_in(rng, 60))
		return rng_below(rng, COWFS_XATTR_VALUE_MAX);
	if (rng_one_in(rng, 4)) {
		size_t boundary = boundaries[rng_below(rng, ARRAY_SIZE(boundaries))];

		return boundary - 1 + rng_below(rng, 3);
	}
	return rng_below(rng, 100);
}

void op_setxattr(struct run *run)
{
	static const int choices[] = { 0, 0, 0, 0, XATTR_CREATE, XATTR_REPLACE };
	struct target owner = pick_to_change(run, 0);
	struct xattr xattr =
		pick_xattr(run, owner, owner.inode->xattrs.count < XATTRS_MAX ? 40 : 100);
	int flags = choices[rng_below(&run->rng, ARRAY_SIZE(choices))];
	size_t size = pick_value_size(&run->rng);
	const char *value = pick_bytes(&run->rng);

	refuse_if(run, owner.inode->attr.flags & PROTECTED, EPERM);
	refuse_if(run, size > COWFS_XATTR_VALUE_MAX, E2BIG);
	refuse_if(run, flags == XATTR_CREATE && xattr.value, EEXIST);
	refuse_if(run, flags == XATTR_REPLACE && !xattr.value, ENODATA);
	note("setxattr %#" PRIx64 " %.20s, %zu bytes, flags %d", owner.node, TEXT(xattr.name.text),
	     size, flags);
	if (changed(run,
		    cowfs_setxattr(run->mount.fs, owner.node, xattr.name.text, value, size, flags)))
		names_set(&change_inode(&owner)->xattrs, xattr.name.text, blob_new(value, size), 0);
}

void op_getxattr(struct run *run)
{
	struct xattr xattr = pick_xattr(run, prefer(run, pick_to_read(run, 0), has_xattrs), 90);
	size_t size = xattr.value ? xattr.value->size : 0;
	size_t room = rng_one_in(&run->rng, 4) ? rng_below(&run->rng, 2) * size / 2 : size;
	char *found = scratch_buffer();

	refuse_if(run, !xattr.value, ENODATA);
	refuse_if(run, room && room < size, ERANGE);
	note("getxattr %#" PRIx64 " %.20s into %zu bytes", xattr.owner.node, TEXT(xattr.name.text),
	     room);

	ssize_t got = cowfs_getxattr(run->mount.fs, xattr.owner.node, xattr.name.text, found, room);

	if (answered(run, got))
		require((size_t)got == size && !memcmp(found, xattr.value->bytes, room),
			"the value is wrong");
}

void op_listxattr(struct run *run)
{
	struct target owner = prefer(run, pick_to_read(run, 0), has_xattrs);
	struct difference difference;
	name_list found = { 0 };

	note("listxattr %#" PRIx64, owner.node);
	if (answered(run, observe_xattr_names(run->mount.fs, owner.node, &found)))
		require(lists_match(&owner.inode->xattrs, &found, &difference), "attributes%s",
			difference.text);
	names_free(&found);
}

void op_removexattr(struct run *run)
{
	struct target owner = prefer(run, pick_to_change(run, 0), has_xattrs);
	struct xattr xattr = pick_xattr(run, owner, 90);

	refuse_if(run, owner.inode->attr.flags & PROTECTED, EPERM);
	refuse_if(run, !xattr.value, ENODATA);
	note("removexattr %#" PRIx64 " %.20s", owner.node, TEXT(xattr.name.text));
	if (changed(run, cowfs_removexattr(run->mount.fs, owner.node, xattr.name.text)))
		names_remove(&change_inode(&owner)->xattrs, xattr.name.text);
}
