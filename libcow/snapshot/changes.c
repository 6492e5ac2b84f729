#include "libcow/snapshot/changes.h"

#include <errno.h>

#include "base/error.h"
#include "btree/trans.h"
#include "format/snapshot.h"

int changes_trigger(struct trans *trans, enum tree_id tree, const struct bkey *old,
		    const struct bkey *new)
{
	int delta = key_count_change(old, new);

	if (!delta || new->pos.snapshot == FIRST_SNAPSHOT_ID)
		return 0;

	struct bpos pos = change_pos(tree, new->pos);
	struct change_value change = { 0 };
	struct bkey key;
	int ret = trans_get(trans, TREE_CHANGES, pos, &key);

	if (ret)
		return ret;
	if (key.type == KEY_CHANGE)
		change = *(const struct change_value *)key.value;
	else if (delta < 0)
		return error_set(-EUCLEAN,
				 "the changes tree lacks the %s key at " BPOS_FORMAT
				 "; run cowfs fsck -y",
				 tree_name(tree), BPOS_ARGS(new->pos));
	change.keys += (uint32_t)delta;
	return change.keys ? trans_put(trans, TREE_CHANGES, &BKEY(pos, KEY_CHANGE, &change)) :
			     trans_delete(trans, TREE_CHANGES, pos);
}
