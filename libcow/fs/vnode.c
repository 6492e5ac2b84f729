#include "libcow/fs/vnode.h"

#include <errno.h>
#include <stdlib.h>

#include "base/rwlock.h"
#include "libcow/operation.h"

static size_t slot_of(cowfs_node node)
{
	return (node + node_view(node) * UINT64_C(7919)) % VNODE_SLOTS;
}

static pthread_mutex_t *lock_of(struct vnode_table *table, cowfs_node node)
{
	return &table->locks[slot_of(node) % VNODE_LOCKS];
}

/* The link that points to the node's vnode, or the NULL one at the end of its chain. */
static struct vnode **link_to(struct vnode_table *table, cowfs_node node)
{
	struct vnode **link = &table->slots[slot_of(node)];

	while (*link && (*link)->node != node)
		link = &(*link)->next;
	return link;
}

static void free_vnode(struct vnode *vnode)
{
	window_set_free(&vnode->dirty);
	window_set_free(&vnode->writing);
	free(vnode);
}

void vnode_table_init(struct vnode_table *table)
{
	for (int i = 0; i < VNODE_LOCKS; i++)
		table->locks[i] = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
}

void vnode_table_destroy(struct vnode_table *table)
{
	for (int i = 0; i < VNODE_SLOTS; i++) {
		for (struct vnode *vnode = table->slots[i], *next; vnode; vnode = next) {
			next = vnode->next;
			free_vnode(vnode);
		}
	}
}

static struct vnode *lookup(struct vnode_table *table, cowfs_node node, bool create)
{
	pthread_mutex_lock(lock_of(table, node));

	struct vnode **link = link_to(table, node);

	if (!*link && create && (*link = memory_alloc(sizeof(**link))))
		**link = (struct vnode){ .node = node, .lock = RWLOCK_INITIALIZER };

	struct vnode *vnode = *link;

	if (vnode)
		vnode->references++;
	pthread_mutex_unlock(lock_of(table, node));
	return vnode;
}

int vnode_get(struct vnode_table *table, cowfs_node node, struct vnode **vnode)
{
	*vnode = lookup(table, node, true);
	return *vnode ? 0 : -ENOMEM;
}

struct vnode *vnode_find(struct vnode_table *table, cowfs_node node)
{
	return lookup(table, node, false);
}

struct vnode *vnode_share(struct vnode_table *table, struct vnode *vnode)
{
	pthread_mutex_lock(lock_of(table, vnode->node));
	vnode->references++;
	pthread_mutex_unlock(lock_of(table, vnode->node));
	return vnode;
}

void vnode_put(struct vnode_table *table, struct vnode *vnode)
{
	if (!vnode)
		return;

	pthread_mutex_t *lock = lock_of(table, vnode->node);

	pthread_mutex_lock(lock);

	bool last = !--vnode->references;

	if (last)
		*link_to(table, vnode->node) = vnode->next;
	pthread_mutex_unlock(lock);
	if (last)
		free_vnode(vnode);
}

/* The first of the view's vnodes in a chain, after `previous` unless that is NULL, referenced. */
static struct vnode *next_in_chain(struct vnode_table *table, size_t slot,
				   const struct vnode *previous, uint32_t view)
{
	pthread_mutex_lock(&table->locks[slot % VNODE_LOCKS]);

	struct vnode *vnode = previous ? previous->next : table->slots[slot];

	while (vnode && node_view(vnode->node) != view)
		vnode = vnode->next;
	if (vnode)
		vnode->references++;
	pthread_mutex_unlock(&table->locks[slot % VNODE_LOCKS]);
	return vnode;
}

static void for_each_in_view(struct vnode_table *table, uint32_t view,
			     void (*fn)(struct vnode *vnode))
{
	for (size_t slot = 0; slot < VNODE_SLOTS; slot++) {
		for (struct vnode *vnode = next_in_chain(table, slot, NULL, view), *next; vnode;
		     vnode = next) {
			pthread_rwlock_wrlock(&vnode->lock);
			fn(vnode);
			pthread_rwlock_unlock(&vnode->lock);
			next = next_in_chain(table, slot, vnode, view);
			vnode_put(table, vnode);
		}
	}
}

static void forget_size(struct vnode *vnode)
{
	vnode->size = 0;
}

static void forget_nameless(struct vnode *vnode)
{
	vnode->nameless = false;
}

void vnodes_forget_sizes(struct vnode_table *table, uint32_t view)
{
	for_each_in_view(table, view, forget_size);
}

void vnodes_forget_nameless(struct vnode_table *table, uint32_t view)
{
	for_each_in_view(table, view, forget_nameless);
}

void vnode_apply_mtime(const struct vnode *vnode, struct inode_value *inode)
{
	if (!vnode->mtime_dirty)
		return;
	inode->mtime = vnode->mtime;
	if (timestamp_before(inode->ctime, vnode->mtime))
		inode->ctime = vnode->mtime;
}
