/*
 * Deleting and truncating files, which may take more than one transaction.
 *
 * P1. The first transaction makes the change visible. If work remains, it also leaves a key in
 *     the pending tree, from which a mount resumes it. The last removes that key.
 * P2. A file that has no name but is held keeps such a key until it is released.
 * P3. No snapshot falls between the steps of a job, and no write: whoever runs one has the
 *     file's vnode claimed and locked.
 */
#pragma once

#include "libcow/fs/inode.h"

struct job_progress {
	uint64_t block; /* the extents before it are gone */
	uint64_t xattr; /* and the attributes before this offset */
	uint64_t link;	/* and the records of names outside a narrow view, likewise */
	bool recorded;	/* it has a pending key */
};

struct job {
	enum pending_job kind;
	uint64_t inode;
	struct job_progress done;
	struct job_progress next; /* what `done` is once the step in progress commits */
	bool unfinished;	  /* likewise */
};

/* Stages a step, and with it the inode: as the caller has changed it, or its deletion. */
int job_step(struct trans *trans, const struct view *view, struct inode *inode, struct job *job);

/* Runs what remains after a step that was committed. A job that had none has nothing to finish. */
int job_finish(struct operation *op, struct job *job);

/* Stages only the pending key, for a file that is held. */
int job_defer_delete(struct trans *trans, const struct view *view, uint64_t inode);

enum resume_mode {
	RESUME_IF_RELEASED, /* only if the file was waiting for its last hold to go, and that has */
	RESUME_OR_WAIT,	    /* a held file is left to wait for that */
	RESUME_ALWAYS,
};

/* Runs a job, if the view has its pending key. */
int job_resume(struct cowfs *fs, enum pending_job kind, cowfs_node node, enum resume_mode mode);

/* Runs the jobs of one subvolume, or of all. One that fails is logged, and waits for a mount. */
void pending_resume_in(struct cowfs *fs, uint32_t view, bool even_if_held);
void pending_resume(struct cowfs *fs);
