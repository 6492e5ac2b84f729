#include "libcow/snapshot/subvolume.h"

#include <errno.h>

#include "base/error.h"
#include "base/rwlock.h"
#include "format/inode.h"
#include "libcow/fs.h"

/* Numbers are recorded as used this many at a time. Those left at unmount are skipped. */
enum {
	INODE_LEASE = 1024
};

void subvolume_init(struct subvolume *subvolume)
{
	*subvolume = (struct subvolume){ .freeze = RWLOCK_INITIALIZER,
					 .inode_lock = PTHREAD_MUTEX_INITIALIZER };
}

int subvolume_get(struct trans *trans, struct subvolume_value *value)
{
	struct bkey key;
	int ret = trans_get(trans, TREE_SUBVOLUMES, SUBVOLUME_POS, &key);

	if (ret)
		return ret;
	if (key.type != KEY_SUBVOLUME)
		return error_set(-EUCLEAN, "the root subvolume is missing; run cowfs fsck -y");
	*value = *(const struct subvolume_value *)key.value;
	return 0;
}

int subvolume_put(struct trans *trans, const struct subvolume_value *value)
{
	return trans_put(trans, TREE_SUBVOLUMES, &BKEY(SUBVOLUME_POS, KEY_SUBVOLUME, value));
}

static int get_in_trans(struct trans *trans, void *value)
{
	return subvolume_get(trans, value);
}

int subvolume_load(struct cowfs *fs)
{
	struct subvolume_value value;
	int ret = trans_read(&fs->btree, get_in_trans, &value);

	if (ret)
		return ret;
	fs->subvolume.view = (struct view){ .id = value.id, .number = value.view_number };
	fs->subvolume.next_inode = fs->subvolume.inode_limit = value.inode_limit;
	return 0;
}

int subvolume_freeze(struct cowfs *fs)
{
	/* Most of the data is written before anyone has to wait for it. */
	int ret = writeback_all(fs);

	if (ret)
		return ret;
	pthread_rwlock_wrlock(&fs->subvolume.freeze);
	ret = writeback_all(fs);
	if (ret)
		subvolume_thaw(fs);
	return ret;
}

void subvolume_thaw(struct cowfs *fs)
{
	pthread_rwlock_unlock(&fs->subvolume.freeze);
}

static int lease_in_trans(struct trans *trans, void *limit)
{
	struct subvolume_value value;
	int ret = subvolume_get(trans, &value);

	if (ret)
		return ret;
	value.inode_limit = *(const uint64_t *)limit;
	return subvolume_put(trans, &value);
}

static int extend_lease(struct cowfs *fs)
{
	uint64_t limit = fs->subvolume.inode_limit + INODE_LEASE;

	if (limit > INODE_NUMBER_MASK)
		return error_set(-ENOSPC, "all inode numbers have been used");

	int ret = trans_write(&fs->btree, 0, lease_in_trans, &limit);

	if (!ret)
		fs->subvolume.inode_limit = limit;
	return ret;
}

int subvolume_new_inode(struct cowfs *fs, uint64_t *number)
{
	struct subvolume *subvolume = &fs->subvolume;

	pthread_mutex_lock(&subvolume->inode_lock);

	int ret = subvolume->next_inode < subvolume->inode_limit ? 0 : extend_lease(fs);

	if (!ret)
		*number = subvolume->next_inode++;
	pthread_mutex_unlock(&subvolume->inode_lock);
	return ret;
}
