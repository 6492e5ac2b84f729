#include "libcow/history/places.h"

#include <stdlib.h>
#include <unistd.h>

#include "libcow/fs/path.h"

static int check_way(const struct places *places, cowfs_node dir, cowfs_node top)
{
	struct cowfs *fs = places->side->reading.fs;

	for (cowfs_node parent;; dir = parent) {
		int ret = cowfs_access(fs, dir, places->who, R_OK | X_OK);

		if (ret || dir == top || (ret = cowfs_parent(fs, dir, &parent)))
			return ret;
		if (parent == dir)
			return -ENOENT;
	}
}

static int look_up(const struct places *places, uint64_t dir, struct place *place)
{
	const struct side *side = places->side;
	cowfs_node node = side_node(side, dir), top = side_node(side, side->top.number);
	int ret = path_from(side->reading.fs, top, node, &place->path);

	if (ret)
		return ret == -ENOENT ? 0 : ret;

	/* "/a/b" becomes "a/b/". */
	size_t length = strlen(place->path);

	memmove(place->path, place->path + 1, length);
	place->path[length - 1] = length > 1 ? '/' : '\0';
	ret = places->who ? check_way(places, node, top) : 0;
	place->closed = ret;
	return ret == -EACCES || ret == -ENOENT ? 0 : ret;
}

int places_find(struct places *places, uint64_t dir, struct place *place)
{
	uint64_t index = number_map_get(&places->indexes, dir);

	*place = index ? places->known.items[index - 1] : (struct place){ 0 };
	if (index)
		return 0;

	int ret = look_up(places, dir, place) ?: array_push(&places->known, *place);

	if (ret)
		free(place->path);
	return ret ?: number_map_set(&places->indexes, dir, places->known.count);
}

void places_free(struct places *places)
{
	for (size_t i = 0; i < places->known.count; i++)
		free(places->known.items[i].path);
	free(places->known.items);
	number_map_free(&places->indexes);
}
