/* Reading the records of branches and views into the table, which refuses any that conflict. */
#pragma once

#include "libcow/cowfs.h"
#include "libcow/snapshot/table.h"

struct view_record_text {
	char name[COWFS_NAME_MAX + 1], path[SNAPSHOT_PATH_MAX + 1];
};

/* The record in a key of a subvolume or snapshot. Its strings lie in `text`. */
struct view_record view_record_decode(const struct bkey *key, struct view_record_text *text);

/* The table must be empty. -EUCLEAN says what is wrong. */
int views_load(struct cowfs *fs);
