/* Who is asking, and the setuid and setgid bits that they may not keep. */
#include <stdlib.h>

#include "cmd/fuse/frontend.h"

int caller_get(fuse_req_t req, struct cowfs_credentials *caller)
{
	const struct fuse_ctx *context = fuse_req_ctx(req);

	*caller = (struct cowfs_credentials){ .uid = context->uid, .gid = context->gid };
	for (int room = 32; caller->uid;) {
		gid_t *groups = memory_alloc((size_t)room * sizeof(*groups));

		if (!groups)
			return -ENOMEM;

		int count = fuse_req_getgroups(req, room, groups);

		if (count >= 0 && count <= room) {
			caller->groups = groups;
			caller->group_count = (size_t)count;
			break;
		}
		free(groups);
		/* A group can also take access away, so not knowing them must deny it. */
		if (count < 0)
			return -EACCES;
		room = count;
	}
	return 0;
}

void caller_free(struct cowfs_credentials *caller)
{
	free((gid_t *)caller->groups);
}

bool caller_owns(fuse_req_t req, const struct cowfs_attr *attr)
{
	uid_t uid = fuse_req_ctx(req)->uid;

	return !uid || uid == attr->uid;
}

bool caller_in_group(fuse_req_t req, const struct cowfs_attr *attr)
{
	const struct fuse_ctx *context = fuse_req_ctx(req);
	struct cowfs_credentials caller;
	bool member = !context->uid || context->gid == attr->gid;

	if (member || caller_get(req, &caller))
		return member;
	for (size_t i = 0; i < caller.group_count; i++)
		member |= caller.groups[i] == attr->gid;
	caller_free(&caller);
	return member;
}

void setid_clear_in(fuse_req_t req, const struct cowfs_attr *current, unsigned *which,
		    struct cowfs_attr *change)
{
	bool setgid = current->mode & S_ISGID, group_executes = current->mode & S_IXGRP;

	if (S_ISDIR(current->mode))
		return;
	if (current->mode & S_ISUID || (setgid && group_executes))
		*which |= COWFS_CLEAR_SETID;
	/* Setgid that grants nothing yet is kept, but only for those who could have set it. */
	if (setgid && !group_executes && !(*which & COWFS_SET_MODE) &&
	    !caller_in_group(req, current)) {
		*which |= COWFS_SET_MODE;
		change->mode = current->mode & ~(uint32_t)(S_ISUID | S_ISGID);
	}
}

int setid_clear(fuse_req_t req, cowfs_node node)
{
	struct cowfs_attr attr;
	unsigned which = 0;
	int error = cowfs_getattr(frontend.fs, node, &attr);

	if (error || !(attr.mode & (S_ISUID | S_ISGID)))
		return error;

	struct cowfs_attr change = attr;

	setid_clear_in(req, &attr, &which, &change);
	if (!which)
		return 0;
	error = cowfs_setattr(frontend.fs, node, which, &change);
	/* The kernel does not expect a write to change the mode, and would still honour it. */
	invalidate_attributes(live_id(node));
	return error;
}
