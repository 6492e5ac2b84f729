/* Telling the observer of changes that its frontend did not ask for. Hold no lock. */
#pragma once

#include <pthread.h>

#include "base/memory.h"
#include "libcow/cowfs.h"

struct observer {
	pthread_rwlock_t lock;
	struct cowfs_observer calls;
	_Atomic bool is_set;
};

struct news_item {
	enum {
		NEWS_NODE,
		NEWS_ENTRY,
		NEWS_VIEW
	} kind;
	cowfs_node node;
	char *name;
};

/* News that is gathered under locks, to be told once they are gone. All zeros is none. */
struct news {
	ARRAY(struct news_item) items;

	/* Of news_differences(). There may be millions, so they are packed. */
	bool has_differences;
	ARRAY(cowfs_node) nodes;
	ARRAY(char) names; /* each with its NUL; an empty one comes before each directory's node */
};

/* The directory is noted as changed too. `name` need not end with a NUL. */
int news_entry(struct news *news, cowfs_node dir, const char *name, size_t length);
int news_node(struct news *news, cowfs_node node);
int news_view(struct news *news, uint32_t view);

/* Notes all the nodes and entries of a subvolume in which a draft's two IDs differ. */
int news_differences(struct cowfs *fs, struct news *news, uint32_t view, uint64_t a, uint64_t b);

/*
 * Tells the news and frees it. That is due even after a failure, which may have come when the
 * change was already made. Returns `result`, and keeps its message.
 */
int news_tell(struct cowfs *fs, struct news *news, int result);

/* Around a draft. The second returns `result`, and keeps its message. */
void observer_freezing(struct cowfs *fs, uint32_t view);
int observer_thawed(struct cowfs *fs, int result);

void news_free(struct news *news);
