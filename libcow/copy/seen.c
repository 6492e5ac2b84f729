#include "libcow/copy/seen.h"

#include <stdlib.h>

struct seen_file *seen_find_or_add(struct seen *seen, struct identity identity)
{
	size_t head = number_map_get(&seen->by_inode, identity.inode);

	for (size_t at = head; at; at = seen->files.items[at - 1].next)
		if (identity_equal(seen->files.items[at - 1].first.identity, identity))
			return &seen->files.items[at - 1];
	if (array_push(&seen->files,
		       (struct seen_file){ .first.identity = identity, .next = head }) ||
	    number_map_set(&seen->by_inode, identity.inode, seen->files.count))
		return NULL;
	return &seen->files.items[seen->files.count - 1];
}

void seen_free(struct seen *seen)
{
	for (size_t i = 0; i < seen->files.count; i++)
		free(seen->files.items[i].first.path);
	free(seen->files.items);
	number_map_free(&seen->by_inode);
}
