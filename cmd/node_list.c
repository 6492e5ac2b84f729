#include "cmd/node_list.h"

static int compare(const void *left, const void *right)
{
	const cowfs_node *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

void node_list_sort(node_list *list)
{
	size_t kept = 0;

	array_sort(list, compare);
	for (size_t i = 0; i < list->count; i++)
		if (!kept || list->items[kept - 1] != list->items[i])
			list->items[kept++] = list->items[i];
	list->count = kept;
}

bool node_list_has(const node_list *sorted, cowfs_node node)
{
	size_t index = array_lower_bound(sorted, &node, compare);

	return index < sorted->count && sorted->items[index] == node;
}
