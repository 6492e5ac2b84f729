/*
 * Salvage surveys each tree into an outline, looks for the orphans of lost interior nodes, and
 * gives each broken tree new interior nodes. A whole tree is only read.
 */
#include "btree/salvage.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/error.h"
#include "btree/node_io.h"
#include "btree/salvage/orphans.h"

struct salvage {
	struct btree *btree;
	const struct salvage_report *report;
	void *buffer;
	struct outline outlines[TREE_COUNT];
	ARRAY(struct node_pointer)
	interior;			  /* the sound interior nodes of the tree being surveyed */
	ARRAY(struct pointer) unreadable; /* the buckets of lost nodes */
};

static PRINTF_LIKE(3) void problem(const struct salvage *salvage, const char *kind,
				   const char *format, ...)
{
	char message[2 * ERROR_MESSAGE_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	salvage->report->problem(salvage->report->arg, kind, message);
}

/* The advice that ends an error's message is of no use to one who is following it. */
static void report_error(const struct salvage *salvage, const char *kind, int error,
			 const char *outcome)
{
	const char *message = error_message(error);

	problem(salvage, kind, "%.*s; %s", error_length_without_advice(message), message, outcome);
}

static void report_bucket(const struct salvage *salvage, struct pointer bucket)
{
	if (salvage->report->bucket)
		salvage->report->bucket(salvage->report->arg, bucket);
}

static void report_buckets(const struct salvage *salvage, const struct node_pointer *pointer)
{
	for (unsigned i = 0; i < pointer->copies; i++)
		report_bucket(salvage, pointer->copy[i]);
}

static int give_up(struct btree *btree, struct pointer bucket)
{
	btree->uncounted_buckets--;
	return array_push(&btree->given_up, (struct carried_bucket){ .bucket = bucket });
}

static int lose(struct salvage *salvage, enum tree_id tree, unsigned level, struct span span,
		int error)
{
	struct outline *outline = &salvage->outlines[tree];

	if (error == -ENOMEM)
		return error;
	if (level) {
		report_error(salvage, "lost_interior_node", error, "its leaves are searched for");
	} else {
		report_error(salvage, "lost_leaf", error, "its keys are lost");
		salvage->report->lost(salvage->report->arg, tree, span.min, span.max);
	}
	for (unsigned i = 0; i < span.pointer.copies; i++)
		if (array_push(&salvage->unreadable, span.pointer.copy[i]))
			return -ENOMEM;
	outline->broken = true;
	span.state = level ? SPAN_HOLE : SPAN_LOST;
	return array_push(&outline->spans, span);
}

/* Loads the node and has it rewritten if a copy is bad. Fails if all are. */
static int read_copies(struct salvage *salvage, struct node *node)
{
	char first_message[ERROR_MESSAGE_MAX];
	struct node_image image;
	int first_error = 0;
	bool is_damaged = false; /* a copy that is only missing or out of date is not */

	if (!node->pointer.copies)
		return 0;
	for (unsigned copy = 0; copy < node->pointer.copies; copy++) {
		bool is_current =
			node_copy_device(salvage->btree, &node->pointer, copy)->standing ==
			DEVICE_CURRENT;
		int ret = node_check_copy(salvage->btree, node, copy, salvage->buffer, &image);

		if (ret == -ENOMEM)
			return ret;
		if (ret && (!first_error || (is_current && !is_damaged))) {
			first_error = ret;
			snprintf(first_message, sizeof(first_message), "%s", error_message(ret));
		}
		is_damaged |= ret && is_current;
	}
	if (node->loaded && !is_damaged)
		return 0;
	error_record(first_error, "%s", first_message);
	if (!node->loaded)
		return first_error;
	report_error(salvage, "bad_node_copy", first_error, "another copy is good");
	schedule_rewrite(salvage->btree, node);
	return 0;
}

static int survey_node(struct salvage *salvage, struct node *node);

static int survey_child(struct salvage *salvage, struct node *parent, const struct bkey *key)
{
	const struct node_pointer *pointer = key->value;
	struct node_cache *cache = &salvage->btree->cache;
	struct node *child;
	int ret = cache_child(cache, parent, key, &child);

	if (ret)
		return lose(salvage, parent->tree, parent->level - 1,
			    (struct span){ .min = pointer->min, .max = key->pos }, ret);
	ret = survey_node(salvage, child);
	if (!child->loaded)
		cache_remove(cache, child); /* its ID may by rights be another's */
	node_put(cache, child);
	cache_trim(cache);
	return ret;
}

static int survey_node(struct salvage *salvage, struct node *node)
{
	struct span span = { .min = node->min, .max = node->max, .pointer = node->pointer };
	int ret = read_copies(salvage, node);

	if (ret)
		return lose(salvage, node->tree, node->level, span, ret);
	report_buckets(salvage, &node->pointer);
	span.lacks_copy = node->damaged_copy;
	if (!node->level)
		return array_push(&salvage->outlines[node->tree].spans, span);

	struct node_cursor cursor = { .node = node };
	struct bkey key;

	ret = array_push(&salvage->interior, node->pointer);
	while (!ret && node_next(&cursor, &key))
		ret = survey_child(salvage, node, &key);
	return ret;
}

static int survey_tree(struct salvage *salvage, enum tree_id tree)
{
	salvage->interior.count = 0;

	int ret = survey_node(salvage, salvage->btree->trees[tree].root);

	for (size_t i = 0; salvage->outlines[tree].broken && i < salvage->interior.count; i++)
		for (unsigned copy = 0; copy < salvage->interior.items[i].copies && !ret; copy++)
			ret = give_up(salvage->btree, salvage->interior.items[i].copy[copy]);
	return ret;
}

static int add_gap(const struct salvage *salvage, enum tree_id tree, struct outline *filled,
		   struct bpos min, struct bpos max)
{
	problem(salvage, "lost_leaf",
		"no sound leaf of the %s tree was found from " BPOS_FORMAT " to " BPOS_FORMAT
		"; its keys are lost",
		tree_name(tree), BPOS_ARGS(min), BPOS_ARGS(max));
	salvage->report->lost(salvage->report->arg, tree, min, max);
	return array_push(&filled->spans,
			  (struct span){ .state = SPAN_LOST, .min = min, .max = max });
}

static int adopt(const struct salvage *salvage, struct outline *filled, const struct orphan *orphan)
{
	if (!orphan->certain || !orphan->whole) {
		problem(salvage, "doubtful_leaf",
			"the %s leaf at %s is the newest found from " BPOS_FORMAT " to " BPOS_FORMAT
			", but may be out of date: %s",
			tree_name(orphan->tree),
			BUCKET_TEXT(pointer_bucket(orphan->span.pointer.copy[0])),
			BPOS_ARGS(orphan->span.min), BPOS_ARGS(orphan->span.max),
			orphan->whole ? "its bucket's record is lost" : "its end is damaged");
		if (salvage->report->doubted)
			salvage->report->doubted(salvage->report->arg, orphan->tree,
						 orphan->span.min, orphan->span.max);
	}
	report_buckets(salvage, &orphan->span.pointer);
	return array_push(&filled->spans, orphan->span);
}

/* Takes the hole's orphans off the front of those that are `left`. */
static int fill_hole(const struct salvage *salvage, enum tree_id tree, const struct span *hole,
		     struct orphans *left, struct outline *filled)
{
	struct bpos next = hole->min;

	while (left->found.count && left->found.items->tree == tree &&
	       !bpos_before(hole->max, left->found.items->span.max)) {
		const struct orphan *orphan = left->found.items++;
		int ret = 0;

		left->found.count--;
		if (bpos_before(next, orphan->span.min))
			ret = add_gap(salvage, tree, filled, next,
				      bpos_predecessor(orphan->span.min));
		ret = ret ?: adopt(salvage, filled, orphan);
		if (ret || bpos_equal(orphan->span.max, hole->max))
			return ret;
		next = bpos_successor(orphan->span.max);
	}
	return add_gap(salvage, tree, filled, next, hole->max);
}

static int rebuild_tree(const struct salvage *salvage, enum tree_id tree, struct orphans *left)
{
	const struct outline *outline = &salvage->outlines[tree];
	struct outline filled = { 0 };
	int ret = 0;

	for (size_t i = 0; i < outline->spans.count && !ret; i++) {
		const struct span *span = &outline->spans.items[i];

		ret = span->state == SPAN_HOLE ? fill_hole(salvage, tree, span, left, &filled) :
						 array_push(&filled.spans, *span);
	}
	ret = ret ?: outline_build(salvage->btree, tree, &filled);
	free(filled.spans.items);
	return ret;
}

static bool has_holes(const struct salvage *salvage)
{
	for (int tree = 0; tree < TREE_COUNT; tree++)
		for (size_t i = 0; i < salvage->outlines[tree].spans.count; i++)
			if (salvage->outlines[tree].spans.items[i].state == SPAN_HOLE)
				return true;
	return false;
}

static int repair(const struct salvage *salvage)
{
	struct orphans orphans = { 0 };
	int ret =
		has_holes(salvage) ? orphans_find(salvage->btree, salvage->outlines, &orphans) : 0;
	struct orphans left = orphans;

	for (int tree = 0; tree < TREE_COUNT && !ret; tree++)
		if (salvage->outlines[tree].broken)
			ret = rebuild_tree(salvage, tree, &left);
	for (size_t i = 0; i < salvage->unreadable.count && !ret; i++) {
		report_bucket(salvage, salvage->unreadable.items[i]);
		ret = give_up(salvage->btree, salvage->unreadable.items[i]);
	}
	free(orphans.found.items);
	return ret;
}

int btree_salvage(struct btree *btree, const struct salvage_report *report)
{
	struct salvage salvage = { .btree = btree,
				   .report = report,
				   .buffer = node_buffer_alloc() };
	int ret = salvage.buffer ? 0 : -ENOMEM;

	for (int tree = 0; tree < TREE_COUNT && !ret; tree++)
		ret = survey_tree(&salvage, tree);
	ret = ret ?: repair(&salvage);
	for (int tree = 0; tree < TREE_COUNT; tree++)
		free(salvage.outlines[tree].spans.items);
	free(salvage.interior.items);
	free(salvage.unreadable.items);
	free(salvage.buffer);
	return ret;
}
