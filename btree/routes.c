#include "btree/routes.h"

#include "btree/node.h"

struct routes *routes_new(const struct node *node)
{
	struct routes *routes =
		memory_alloc(sizeof(*routes) + node->totals.count * sizeof(struct route));
	struct node_cursor cursor = { .node = node };
	struct bkey key;

	if (!routes)
		return NULL;
	for (routes->count = 0; node_next(&cursor, &key); routes->count++)
		routes->to[routes->count] =
			(struct route){ key.pos, ((const struct node_pointer *)key.value)->id };
	return routes;
}

uint64_t routes_find(const struct routes *routes, struct bpos pos)
{
	if (!routes || !routes->count)
		return 0;

	const struct route *route = routes->to;

	for (size_t left = routes->count; left > 1; left -= left / 2)
		route += bpos_before(route[left / 2 - 1].max, pos) ? left / 2 : 0;
	return route->id;
}
