/*
 * The properties in effect for a file: its own, and for the rest those of the nearest directory
 * above that sets them. See docs/properties.md.
 *
 * P1. An inode stores only what was set on it, so a change costs one key whatever lies below.
 * P2. A file with several names inherits through its first, but any of them makes it read-only.
 *     One with no name inherits from its view's root, but for that.
 * P3. What was worked out is cached with the *generation* at which that began. Whoever changes
 *     what some file inherits raises the generation after the commit, before returning.
 * P4. Two counters tell whether any inode sets anything, and whether any is read-only. While they
 *     are zero, nothing is looked up.
 */
#pragma once

#include <pthread.h>

#include "format/bkey.h"
#include "format/property.h"
#include "libcow/cowfs.h"

struct vnode;

enum {
	PROPERTY_CACHE_SLOTS = 4096
};

struct property_cache {
	_Atomic uint32_t generation;
	pthread_mutex_t lock;
	struct {
		cowfs_node dir;
		uint32_t generation, set;
	} slots[PROPERTY_CACHE_SLOTS];
};

void property_cache_init(struct property_cache *cache);

/* See P3. */
void properties_changed(struct cowfs *fs);

/* The same after a rename, if the two directories differ in what they hand down. */
void properties_note_move(struct cowfs *fs, cowfs_node from_dir, cowfs_node to_dir);

/* After a file has lost a name, which may be the one that it inherited through. */
void properties_note_unlink(struct cowfs *fs, cowfs_node node);

/* Keeps the counters of P4, as part of an inode's trigger. */
void properties_count(struct trans *trans, const struct bkey *old, const struct bkey *new);

/* -EROFS if a file of that view has itself set `readonly`, unless the view is a draft. */
int properties_check_own(struct cowfs *fs, uint32_t view, uint32_t own);

/* None of the rest may be called within a transaction. */

/* If damage hides a directory above, the defaults stand in for what is not known. */
struct properties properties_of_vnode(struct cowfs *fs, struct vnode *vnode);

int properties_of_node(struct cowfs *fs, cowfs_node node, struct properties *properties);

struct property_trace {
	uint32_t own, effective;
	cowfs_node sources[PROPERTY_COUNT]; /* what sets each, or 0 */
};

/* Says where each comes from, and uses no cache. With `only_above`, it ignores the node's own. */
int properties_trace(struct cowfs *fs, cowfs_node node, bool only_above,
		     struct property_trace *trace);

/* -EROFS if the node is read-only, unless it is in a draft. */
int properties_check_writable(struct cowfs *fs, cowfs_node node);

/* As cowfs_property_set(), but it does not tell the observer. */
int properties_change(struct cowfs *fs, cowfs_node node, const struct cowfs_setting *settings,
		      size_t count, uid_t user);

/* A clone is made to be written, so its root loses a `readonly` of its own. */
void properties_unlock_clone(struct cowfs *fs, cowfs_node root);
