#include "btree/cache.h"

#include <errno.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/random.h"
#include "base/rcu.h"

enum {
	TABLE_BYTES_PER_SLOT = 32 * 1024,
	TABLE_SLOTS_MIN = 1024,
	TABLE_SLOTS_MAX = 1 << 20,
	RETIRED_BATCH = 256,
};

int cache_init(struct node_cache *cache, size_t limit_bytes)
{
	size_t slots = CLAMP(limit_bytes / TABLE_BYTES_PER_SLOT, TABLE_SLOTS_MIN, TABLE_SLOTS_MAX);

	*cache = (struct node_cache){ .table_mask = bit_range(0, bit_last(slots)),
				      .limit_bytes = limit_bytes,
				      .lock = PTHREAD_MUTEX_INITIALIZER,
				      .retired_lock = PTHREAD_MUTEX_INITIALIZER };
	CDS_INIT_LIST_HEAD(&cache->clock);
	CDS_INIT_LIST_HEAD(&cache->retired);
	CDS_INIT_LIST_HEAD(&cache->retired_routes);
	cache->table = memory_zalloc((cache->table_mask + 1) * sizeof(struct node *));
	return cache->table ? 0 : -ENOMEM;
}

static void free_nodes(struct cds_list_head *list)
{
	struct node *node, *next;

	cds_list_for_each_entry_safe(node, next, list, cache_link) {
		node_drop_keys(node);
		free(node->routes);
		free(node);
	}
}

static void free_routes(struct cds_list_head *list)
{
	struct routes *routes, *next;

	cds_list_for_each_entry_safe(routes, next, list, retired_link)
		free(routes);
}

void cache_destroy(struct node_cache *cache)
{
	free_nodes(&cache->clock);
	free_nodes(&cache->retired);
	free_routes(&cache->retired_routes);
	free(cache->table);
}

struct node *node_new(enum tree_id tree, unsigned level, struct bpos min, struct bpos max)
{
	struct node *node = memory_alloc(sizeof(*node));
	uint64_t id = random_u64() | 1;

	if (node)
		*node = (struct node){ .references = 1,
				       .loaded = true,
				       .accessed = true,
				       .tree = (uint8_t)tree,
				       .level = (uint8_t)level,
				       .id = id,
				       .min = min,
				       .max = max,
				       .totals = KEY_TOTALS_EMPTY,
				       .merge_below = UINT32_MAX,
				       .pointer = { .id = id, .min = min },
				       .load_lock = PTHREAD_MUTEX_INITIALIZER };
	return node;
}

struct node *node_new_unloaded(enum tree_id tree, unsigned level, const struct bkey *pointer)
{
	const struct node_pointer *value = pointer->value;
	struct node *node = node_new(tree, level, value->min, pointer->pos);

	if (node) {
		node->loaded = false;
		node->id = value->id;
		node->pointer = *value;
	}
	return node;
}

static bool get_unless_zero(struct node *node)
{
	uint32_t references = atomic_load_explicit(&node->references, memory_order_relaxed);

	while (references)
		if (atomic_compare_exchange_weak(&node->references, &references, references + 1))
			return true;
	return false;
}

struct node *node_get_published(struct node *_Atomic const *slot)
{
	struct node *node;

	rcu_enter();
	do
		node = *slot;
	while (!get_unless_zero(node));
	rcu_leave();
	return node;
}

/* Disposes of a node with no references left, and returns its parent, on which it held one. */
static struct node *retire(struct node_cache *cache, struct node *node)
{
	struct node *parent = node->parent;

	node_drop_keys(node);
	cache->bytes -= node->charged_bytes;
	pthread_mutex_lock(&cache->retired_lock);
	cds_list_add(&node->cache_link, &cache->retired);
	cache->retired_count++;
	pthread_mutex_unlock(&cache->retired_lock);
	return parent;
}

void node_put(struct node_cache *cache, struct node *node)
{
	while (node && atomic_fetch_sub(&node->references, 1) == 1)
		node = retire(cache, node);
}

static struct node *_Atomic *slot_for(struct node_cache *cache, uint64_t id)
{
	return &cache->table[id >> 1 & cache->table_mask];
}

static struct node *find(struct node_cache *cache, uint64_t id)
{
	struct node *node = *slot_for(cache, id);

	if (node)
		prefetch_range(node, offsetof(struct node, totals) + CACHE_LINE);
	while (node && node->id != id)
		node = node->hash_next;
	return node;
}

static void add_locked(struct node_cache *cache, struct node *node, struct node *parent)
{
	struct node *_Atomic *slot = slot_for(cache, node->id);

	node->parent = parent ? node_get(parent) : NULL;
	cache_charge(cache, node);
	cds_list_add_tail(&node->cache_link, &cache->clock);
	cache->count++;
	node->hash_next = *slot;
	*slot = node_get(node);
}

static void remove_locked(struct node_cache *cache, struct node *node)
{
	struct node *_Atomic *link = slot_for(cache, node->id);

	while (*link != node)
		link = &(*link)->hash_next;
	*link = node->hash_next;
	cds_list_del(&node->cache_link);
	cache->count--;
}

void cache_add(struct node_cache *cache, struct node *node, struct node *parent)
{
	pthread_mutex_lock(&cache->lock);
	add_locked(cache, node, parent);
	pthread_mutex_unlock(&cache->lock);
}

void cache_remove(struct node_cache *cache, struct node *node)
{
	pthread_mutex_lock(&cache->lock);
	remove_locked(cache, node);
	pthread_mutex_unlock(&cache->lock);
	node_put(cache, node);
}

static struct node *find_or_add(struct node_cache *cache, struct node *parent,
				const struct bkey *pointer)
{
	const struct node_pointer *value = pointer->value;

	rcu_enter();

	struct node *node = find(cache, value->id);
	bool found = node && get_unless_zero(node);

	rcu_leave();
	if (found)
		return node;

	pthread_mutex_lock(&cache->lock);
	node = find(cache, value->id);
	if (node) {
		node_get(node);
	} else {
		node = node_new_unloaded(parent->tree, parent->level - 1, pointer);
		if (node)
			add_locked(cache, node, parent);
	}
	pthread_mutex_unlock(&cache->lock);
	return node;
}

static void note_access(struct node *node)
{
	if (!atomic_load_explicit(&node->accessed, memory_order_relaxed))
		atomic_store_explicit(&node->accessed, true, memory_order_relaxed);
}

int cache_child(struct node_cache *cache, struct node *parent, const struct bkey *pointer,
		struct node **child)
{
	struct node *node = find_or_add(cache, parent, pointer);

	if (!node)
		return -ENOMEM;
	if (node->parent != parent || !bpos_equal(node->max, pointer->pos)) {
		node_put(cache, node);
		return error_set(-EUCLEAN,
				 "two nodes of the %s tree have one ID; run cowfs fsck -y",
				 tree_name(parent->tree));
	}
	note_access(node);
	*child = node;
	return 0;
}

struct node *cache_follow_routes(struct node_cache *cache, struct node *_Atomic const *root,
				 struct bpos pos, unsigned level)
{
	rcu_enter();

	struct node *node = *root;

	while (node && node->level > level) {
		struct node *child = find(cache, routes_find(node->routes, pos));
		bool right = child && child->tree == node->tree &&
			child->level + 1 == node->level && node_covers(child, pos);

		node = right ? child : NULL;
	}
	if (node && !get_unless_zero(node))
		node = NULL;
	rcu_leave();
	if (node)
		note_access(node);
	return node;
}

int cache_renew_routes(struct node_cache *cache, struct node *node)
{
	struct routes *fresh = routes_new(node);

	if (!fresh)
		return -ENOMEM;

	struct routes *stale = atomic_exchange(&node->routes, fresh);

	if (!stale)
		return 0;
	pthread_mutex_lock(&cache->retired_lock);
	cds_list_add(&stale->retired_link, &cache->retired_routes);
	cache->retired_count++;
	pthread_mutex_unlock(&cache->retired_lock);
	return 0;
}

void cache_reparent(struct node_cache *cache, uint64_t id, struct node *from, struct node *to)
{
	pthread_mutex_lock(&cache->lock);

	struct node *node = find(cache, id);

	if (node && node->parent == from) {
		node->parent = to ? node_get(to) : NULL;
		node_put(cache, from);
	}
	pthread_mutex_unlock(&cache->lock);
}

void cache_charge(struct node_cache *cache, struct node *node)
{
	size_t bytes = sizeof(*node) + node->written.bytes +
		node->written.tree_size * sizeof(struct search_node) + node->open.bytes;

	if (bytes != node->charged_bytes)
		cache->bytes += bytes - node->charged_bytes;
	node->charged_bytes = bytes;
}

static void evict(struct node_cache *cache)
{
	pthread_mutex_lock(&cache->lock);
	for (size_t steps = 2 * cache->count;
	     steps && cache->count && cache->bytes > cache->limit_bytes; steps--) {
		struct node *node = cds_list_first_entry(&cache->clock, struct node, cache_link);
		uint32_t only_ours = 1;

		if (!atomic_exchange(&node->accessed, false) &&
		    atomic_compare_exchange_strong(&node->references, &only_ours, 0)) {
			remove_locked(cache, node);
			node_put(cache, retire(cache, node));
			cache->evictions++;
		} else {
			cds_list_del(&node->cache_link);
			cds_list_add_tail(&node->cache_link, &cache->clock);
		}
	}
	pthread_mutex_unlock(&cache->lock);
}

static void free_retired(struct node_cache *cache)
{
	CDS_LIST_HEAD(batch);
	CDS_LIST_HEAD(routes);

	pthread_mutex_lock(&cache->retired_lock);
	cds_list_splice(&cache->retired, &batch);
	CDS_INIT_LIST_HEAD(&cache->retired);
	cds_list_splice(&cache->retired_routes, &routes);
	CDS_INIT_LIST_HEAD(&cache->retired_routes);
	cache->retired_count = 0;
	pthread_mutex_unlock(&cache->retired_lock);
	rcu_wait();
	free_nodes(&batch);
	free_routes(&routes);
}

void cache_trim(struct node_cache *cache)
{
	if (cache->bytes > cache->limit_bytes)
		evict(cache);
	if (cache->retired_count >= RETIRED_BATCH)
		free_retired(cache);
}
