/*
 * Writeback: when the blocks that wait in memory are written, and by whom. See flush.h for how.
 *
 * W1. Only the holder of a vnode's *claim* flushes it. Nobody waits for a claim with a vnode's
 *     lock held.
 * W2. A flush takes all that is dirty at its start. Writes go on meanwhile, into a new set.
 * W3. An accepted write is never dropped. If it cannot be flushed, the blocks stay in memory to be
 *     read, and no sync that should cover them succeeds.
 * W4. A file whose keys need a node that cannot be read is *stranded*: it takes no more changes,
 *     and the other files go on. Any other failure turns the filesystem read-only.
 */
#pragma once

#include "base/worker.h"
#include "libcow/fs/vnode.h"

struct cowfs;

struct writeback {
	pthread_mutex_t lock;
	pthread_cond_t progress;
	struct cds_list_head dirty; /* vnodes, oldest first; each list holds a reference */
	struct cds_list_head flushing;
	uint64_t tickets;	 /* orders the moments at which vnodes became dirty */
	_Atomic uint64_t blocks; /* in memory, of all vnodes but the stranded */
	_Atomic uint64_t stranded_blocks;
	uint64_t block_limit, batch_blocks;
	uint8_t *_Atomic spare_buffer; /* for the next large block_writer */
	struct worker worker;
};

void writeback_init(struct writeback *writeback);
void writeback_set_limits(struct cowfs *fs, uint64_t dirty_bytes);
int writeback_start(struct cowfs *fs);

/* Holds a writer back while too much is dirty. Hold no lock. */
int writeback_throttle(struct cowfs *fs);

/* Accounts for a block just added to the dirty set of a vnode that is locked exclusively. */
void writeback_add_block(struct cowfs *fs, struct vnode *vnode, const struct dirty_window *window);

/* Accounts for blocks of such a vnode that were freed, and releases the space promised to them. */
void writeback_drop_blocks(struct cowfs *fs, struct vnode *vnode, uint64_t count);

void writeback_claim(struct cowfs *fs, struct vnode *vnode);
void writeback_unclaim(struct cowfs *fs, struct vnode *vnode);

/* These two need the claim and the exclusive lock, and leave nothing dirty. */
int writeback_locked(struct cowfs *fs, struct vnode *vnode);
void writeback_discard(struct cowfs *fs, struct vnode *vnode);

/* These two commit all that was written before the call, to one file or to all not stranded. */
int writeback_node(struct cowfs *fs, cowfs_node node);
int writeback_all(struct cowfs *fs);

/* Each is -EIO if the file, or if any file, is stranded. */
int writeback_check_vnode(const struct vnode *vnode);
int writeback_check_all(const struct cowfs *fs);
