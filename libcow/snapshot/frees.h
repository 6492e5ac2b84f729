/* What would be freed if a view no longer saw something. The rest is in cowfs.h. */
#pragma once

#include "libcow/snapshot/view.h"

/* 1 if some of a key that a subvolume sees is seen by no other view, else 0, or an error. */
int frees_if_dropped(struct trans *trans, const struct view *view, enum tree_id tree,
		     const struct bkey *key);
