/* One tree of a real filesystem on an image, with its journal, epochs and allocator. */
#include <err.h>
#include <limits.h>

#include "bench/tree/store.h"
#include "libcow/fs.h"

#define TREE TREE_LINKS
#define TYPE KEY_LINK
#define IMAGE_BYTES (UINT64_C(8) << 30)

static struct key_type types[KEY_TYPE_COUNT];
static struct cowfs *fs;

static void must(int result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, cowfs_error_message(result));
}

static void open_store(const char *directory)
{
	char path[PATH_MAX];
	const char *image = path;

	snprintf(path, sizeof(path), "%s/image", directory);
	must(cowfs_format(&image, 1, &(struct cowfs_format_options){ .size = IMAGE_BYTES }), image);
	must(cowfs_open(&image, 1, &(struct cowfs_open_options){ .cache_bytes = STORE_CACHE_BYTES },
			&fs),
	     image);
	/* The keys mean nothing to the filesystem, so they get a type with no rules of its own. */
	memcpy(types, key_types, sizeof(types));
	types[TYPE] = (struct key_type){ .name = "item",
					 .trees = TREE_BIT(TREE),
					 .max_size = BKEY_VALUE_MAX };
	fs->btree.options.schema.types = types;
}

static struct bpos pos_of(const struct item *item)
{
	return POS(item->key.high, item->key.middle, item->key.low);
}

static int insert_in_trans(struct trans *trans, void *arg)
{
	const struct item *batch = arg;
	int ret = 0;

	for (unsigned i = 0; i < BATCH_ITEMS && !ret; i++)
		ret = trans_put(trans, TREE, &BKEY(pos_of(&batch[i]), TYPE, &batch[i].value));
	return ret;
}

static void insert(const struct item batch[BATCH_ITEMS])
{
	must(trans_write(&fs->btree, 0, insert_in_trans, (void *)batch), "insert");
}

static void sync_store(void)
{
	must(cowfs_sync(fs), "sync");
}

static int look_up_in_trans(struct trans *trans, void *arg)
{
	struct item *item = arg;
	struct bkey key;
	int ret = trans_get(trans, TREE, pos_of(item), &key);

	if (ret || key.size != sizeof(item->value))
		return ret ?: -ENOENT;
	memcpy(item->value, key.value, sizeof(item->value));
	return 0;
}

static void look_up(void *reader, struct item *item)
{
	must(trans_read(&fs->btree, look_up_in_trans, item), "lookup");
}

static void close_store(void)
{
	must(cowfs_close(fs), "close");
}

const struct store cowfs_store = { "cowfs",    open_store,	   insert,
				   sync_store, .look_up = look_up, .close = close_store };
