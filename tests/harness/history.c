#include "tests/harness/history.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

typedef ARRAY(const struct model_inode *) version_list;

void history_pin(struct history *history, cowfs_node node, bool both_ways)
{
	list_append(&history->pins, (struct pin){ node, history->states.count, both_ways });
}

void history_record(struct history *history, const struct model *model, cowfs_node pinned)
{
	if (pinned)
		history_pin(history, pinned, false);
	list_append(&history->states, model_copy(model));
}

void history_clear(struct history *history)
{
	for (size_t i = 0; i < history->states.count; i++)
		model_free(&history->states.items[i]);
	free(history->states.items);
	free(history->pins.items);
	*history = (struct history){ 0 };
}

/* The oldest state from which the node may have contents, given the names of state `names`. */
static size_t oldest_version(const struct history *history, cowfs_node node, size_t names)
{
	size_t oldest = 0;

	for (size_t i = 0; i < history->pins.count; i++) {
		struct pin pin = history->pins.items[i];

		if (pin.state <= names && (pin.node == node || pin.node == EVERY_NODE))
			oldest = pin.state;
	}
	return oldest;
}

/* The first state from which it may not. */
static size_t end_of_versions(const struct history *history, cowfs_node node, size_t names)
{
	for (size_t i = 0; i < history->pins.count; i++) {
		struct pin pin = history->pins.items[i];

		if (pin.both_ways && pin.state > names &&
		    (pin.node == node || pin.node == EVERY_NODE))
			return pin.state;
	}
	return history->states.count;
}

void history_acknowledge(struct history *history)
{
	size_t newest = history->states.count - 1;

	history->durable = newest;
	if (oldest_version(history, EVERY_NODE, newest) == newest) {
		struct model kept = history->states.items[--history->states.count];

		history_clear(history);
		list_append(&history->states, kept);
	}
}

static version_list versions_of(const struct history *history, cowfs_node node, size_t names)
{
	version_list versions = { 0 };
	size_t hint = 0, end = end_of_versions(history, node, names);

	for (size_t i = oldest_version(history, node, names); i < end; i++) {
		const struct model_tree *tree = model_view_of(&history->states.items[i], node);
		const struct model_slot *slot = tree ? tree_find(tree, node, hint) : NULL;

		if (!slot || (versions.count && versions.items[versions.count - 1] == slot->inode))
			continue;
		hint = slot - tree->slots.items;
		list_append(&versions, slot->inode);
	}
	return versions;
}

static bool piece_allowed(const version_list *versions, const struct model_inode *found,
			  uint64_t offset, size_t grain)
{
	const char *piece = file_block(found, offset / BLOCK) + offset % BLOCK;
	bool allowed = offset >= found->attr.size;

	for (size_t v = 0; v < versions->count && !allowed; v++)
		allowed = !memcmp(piece,
				  file_block(versions->items[v], offset / BLOCK) + offset % BLOCK,
				  MIN(grain, found->attr.size - offset));
	return allowed;
}

/* Checks the found file's blocks at the places where `places` has data. */
static bool blocks_allowed(const version_list *versions, size_t grain,
			   const struct model_inode *found, const struct model_inode *places,
			   struct difference *difference)
{
	for (size_t i = 0; i < places->blocks.count; i++) {
		uint64_t index = places->blocks.items[i].index;
		const char *block = file_block(found, index);
		bool allowed = true;

		if (places != found && block != zero_block)
			continue;
		for (size_t at = 0; at < BLOCK && allowed; at += grain)
			allowed = piece_allowed(versions, found, index * BLOCK + at, grain);
		if (!allowed)
			return differ(difference, "the %s at %" PRIu64,
				      block == zero_block ? "hole" : "block", index * BLOCK);
	}
	return true;
}

static bool file_allowed(const version_list *versions, size_t grain,
			 const struct model_inode *found, struct difference *difference)
{
	bool long_enough = false, short_enough = false, has_mtime = false, has_ctime = false;

	for (size_t i = 0; i < versions->count; i++) {
		const struct cowfs_attr *attr = &versions->items[i]->attr;

		long_enough |= found->attr.size >= attr->size;
		short_enough |= found->attr.size <= attr->size;
		has_mtime |= times_equal(found->attr.mtime, attr->mtime);
		has_ctime |= times_equal(found->attr.ctime, attr->ctime);
	}
	if (!long_enough || !short_enough)
		return differ(difference, "the size %" PRIu64, found->attr.size);
	if (!has_mtime || !has_ctime)
		return differ(difference, has_mtime ? "the ctime" : "the mtime");
	/* A hole is wrong only where every version has data, so the first will do to find those. */
	return blocks_allowed(versions, grain, found, found, difference) &&
		blocks_allowed(versions, grain, found, versions->items[0], difference);
}

static bool contents_allowed(const struct history *history, size_t grain,
			     const struct model_tree *found, const struct model_tree *known,
			     size_t names, struct difference *difference)
{
	bool allowed = true;

	for (size_t i = 0; i < found->slots.count && allowed; i++) {
		const struct model_slot *file = &found->slots.items[i];

		/* A file whose node the model never learnt was compared whole. */
		if (!S_ISREG(file->inode->attr.mode) || !tree_find(known, file->node, i))
			continue;

		version_list versions = versions_of(history, file->node, names);

		allowed = file_allowed(&versions, grain, file->inode, difference) ||
			differ(difference, "node %#" PRIx64 ": none of its %zu versions has %s",
			       file->node, versions.count, difference->text);
		free(versions.items);
	}
	return allowed;
}

static bool all_contents_allowed(const struct history *history, size_t grain,
				 const struct model *found, size_t names,
				 struct difference *difference)
{
	for (size_t i = 0; i < found->views.count; i++)
		if (!found->views.items[i]->snapshot &&
		    !contents_allowed(history, grain, found->views.items[i],
				      history->states.items[names].views.items[i], names,
				      difference))
			return false;
	return true;
}

bool history_allows(const struct history *history, size_t grain, struct model *found, size_t *lost,
		    struct difference *difference)
{
	const struct model *states = history->states.items;
	size_t newest = history->states.count - 1;
	struct difference oldest;

	/* Of several states with these names, the oldest demands the least of the contents. */
	for (size_t names = history->durable; names <= newest; names++) {
		if (models_match(&states[names], found, COMPARE_NAMES, difference)) {
			*lost = newest - names;
			model_inherit(found, &states[names]);
			return all_contents_allowed(history, grain, found, names, difference);
		}
		if (names == history->durable)
			oldest = *difference;
	}
	return differ(difference,
		      "it is none of the %zu states allowed; the oldest: %s; the newest: %s",
		      newest - history->durable + 1, oldest.text, difference->text);
}
