#include "tests/harness/model.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static void *resize(void *memory, size_t size)
{
	memory = realloc(memory, size ?: 1);
	if (!memory)
		abort();
	return memory;
}

static void *duplicate(const void *memory, size_t size)
{
	return size ? memcpy(resize(NULL, size), memory, size) : NULL;
}

/* Gives a list that was copied by assignment items of its own. */
#define list_unshare(list)                                                                         \
	((list)->capacity = (list)->count,                                                         \
	 (list)->items = duplicate((list)->items, (list)->count * sizeof(*(list)->items)))

void *list_open_gap(void *items, size_t *capacity, size_t count, size_t at, size_t item_size)
{
	if (count == *capacity) {
		*capacity = 2 * count + 4;
		items = resize(items, *capacity * item_size);
	}

	char *gap = (char *)items + at * item_size;

	memmove(gap + item_size, gap, (count - at) * item_size);
	return items;
}

struct blob *blob_new(const void *bytes, size_t size)
{
	struct blob *blob = resize(NULL, sizeof(*blob) + size + 1);

	*blob = (struct blob){ .references = 1, .size = size };
	if (bytes)
		memcpy(blob->bytes, bytes, size);
	else
		memset(blob->bytes, 0, size);
	blob->bytes[size] = '\0';
	return blob;
}

struct blob *blob_get(struct blob *blob)
{
	if (blob)
		blob->references++;
	return blob;
}

void blob_put(struct blob *blob)
{
	if (blob && !--blob->references)
		free(blob);
}

bool blob_equal(const struct blob *a, const struct blob *b)
{
	return a == b || (a && b && a->size == b->size && !memcmp(a->bytes, b->bytes, a->size));
}

/* Whether the name is listed, and in `at` where it is or belongs. */
static bool names_search(const name_list *list, const char *name, size_t *at)
{
	size_t low = 0, high = list->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (strcmp(list->items[middle].name->bytes, name) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	*at = low;
	return low < list->count && !strcmp(list->items[low].name->bytes, name);
}

const struct model_name *names_find(const name_list *list, const char *name)
{
	size_t at;

	return names_search(list, name, &at) ? &list->items[at] : NULL;
}

void names_set(name_list *list, const char *name, struct blob *value, size_t slot)
{
	size_t at;

	if (!names_search(list, name, &at))
		list_insert(list, at, (struct model_name){ .name = blob_new(name, strlen(name)) });
	blob_put(list->items[at].value);
	list->items[at].value = value;
	list->items[at].slot = slot;
}

void names_remove(name_list *list, const char *name)
{
	size_t at;

	if (!names_search(list, name, &at))
		return;
	blob_put(list->items[at].name);
	blob_put(list->items[at].value);
	list_remove(list, at);
}

static void names_unshare(name_list *list)
{
	list_unshare(list);
	for (size_t i = 0; i < list->count; i++) {
		blob_get(list->items[i].name);
		blob_get(list->items[i].value);
	}
}

void names_free(name_list *list)
{
	for (size_t i = 0; i < list->count; i++) {
		blob_put(list->items[i].name);
		blob_put(list->items[i].value);
	}
	free(list->items);
	*list = (name_list){ 0 };
}

struct cowfs_attr attr_as_modelled(const struct cowfs_attr *attr)
{
	return (struct cowfs_attr){
		.mode = attr->mode,
		.links = attr->links,
		.uid = attr->uid,
		.gid = attr->gid,
		.flags = attr->flags,
		.rdev = attr->rdev,
		.size = S_ISDIR(attr->mode) ? 0 : attr->size,
		.atime = attr->atime,
		.mtime = attr->mtime,
		.ctime = attr->ctime,
		.birth_time = attr->birth_time,
	};
}

static void inode_put(struct model_inode *inode)
{
	if (!inode || --inode->references)
		return;
	blob_put(inode->target);
	names_free(&inode->entries);
	names_free(&inode->xattrs);
	for (size_t i = 0; i < inode->blocks.count; i++)
		blob_put(inode->blocks.items[i].data);
	free(inode->blocks.items);
	free(inode);
}

size_t tree_add(struct model_tree *tree, cowfs_node node, const struct cowfs_attr *attr)
{
	static _Atomic uint64_t made;
	struct model_inode inode = { .references = 1,
				     .attr = attr_as_modelled(attr),
				     .identity = atomic_fetch_add_explicit(&made, 1,
									   memory_order_relaxed) };
	size_t slot = tree->inodes == tree->slots.count ? tree->inodes : 0;

	while (slot < tree->slots.count && tree_inode(tree, slot))
		slot++;
	if (slot == tree->slots.count)
		list_append(&tree->slots, (struct model_slot){ 0 });
	tree->slots.items[slot] = (struct model_slot){ duplicate(&inode, sizeof(inode)), node, 0 };
	tree->inodes++;
	return slot;
}

size_t tree_add_stub(struct model_tree *tree, view_id cover)
{
	size_t slot = tree_add(tree, 0, &(struct cowfs_attr){ .mode = S_IFDIR, .links = 2 });

	tree_edit(tree, slot)->unseen = true;
	tree->slots.items[slot].cover = cover;
	return slot;
}

void tree_remove(struct model_tree *tree, size_t slot)
{
	inode_put(tree->slots.items[slot].inode);
	tree->slots.items[slot] = (struct model_slot){ 0 };
	tree->inodes--;
}

struct model_inode *tree_edit(struct model_tree *tree, size_t slot)
{
	struct model_inode *inode = tree->slots.items[slot].inode;

	if (inode->references == 1)
		return inode;
	inode->references--;
	inode = duplicate(inode, sizeof(*inode));
	inode->references = 1;
	blob_get(inode->target);
	names_unshare(&inode->entries);
	names_unshare(&inode->xattrs);
	list_unshare(&inode->blocks);
	for (size_t i = 0; i < inode->blocks.count; i++)
		blob_get(inode->blocks.items[i].data);
	return tree->slots.items[slot].inode = inode;
}

const struct model_slot *tree_find(const struct model_tree *tree, cowfs_node node, size_t hint)
{
	if (hint < tree->slots.count && tree->slots.items[hint].node == node)
		return &tree->slots.items[hint];
	for (size_t slot = 0; slot < tree->slots.count; slot++)
		if (tree->slots.items[slot].node == node)
			return &tree->slots.items[slot];
	return NULL;
}

struct model_inode *tree_replace(struct model_tree *tree, size_t slot,
				 const struct model_tree *from, size_t from_slot)
{
	struct model_inode *inode = from->slots.items[from_slot].inode;

	inode->references++;
	inode_put(tree->slots.items[slot].inode);
	tree->slots.items[slot].inode = inode;
	return tree_edit(tree, slot);
}

bool tree_find_same(const struct model_tree *tree, const struct model_inode *inode, size_t *slot)
{
	for (*slot = 0; *slot < tree->slots.count; ++*slot)
		if (tree_inode(tree, *slot) && tree_inode(tree, *slot)->identity == inode->identity)
			return true;
	return false;
}

static void count_names(const struct model_tree *tree, size_t slot, uint32_t *names)
{
	const name_list *entries = &tree_inode(tree, slot)->entries;

	names[slot]++;
	for (size_t i = 0; i < entries->count; i++)
		count_names(tree, entries->items[i].slot, names);
}

void tree_narrow(struct model_tree *tree, size_t root)
{
	size_t bytes = tree->slots.count * sizeof(uint32_t);
	uint32_t *names = memset(resize(NULL, bytes), 0, bytes);

	tree->root = root;
	count_names(tree, root, names);
	for (size_t slot = 0; slot < tree->slots.count; slot++) {
		const struct model_inode *inode = tree_inode(tree, slot);

		if (inode && !names[slot])
			tree_remove(tree, slot);
		else if (inode && !S_ISDIR(inode->attr.mode) && inode->attr.links != names[slot])
			tree_edit(tree, slot)->attr.links = names[slot];
	}
	free(names);
}

struct model_tree *tree_new(void)
{
	return duplicate(&(struct model_tree){ 0 }, sizeof(struct model_tree));
}

struct model_tree *tree_copy(const struct model_tree *tree)
{
	struct model_tree *copy = duplicate(tree, sizeof(*tree));

	blob_get(copy->snapshot);
	blob_get(copy->path);
	list_unshare(&copy->slots);
	for (size_t slot = 0; slot < copy->slots.count; slot++)
		if (copy->slots.items[slot].inode)
			copy->slots.items[slot].inode->references++;
	return copy;
}

void tree_free(struct model_tree *tree)
{
	for (size_t slot = 0; slot < tree->slots.count; slot++)
		inode_put(tree->slots.items[slot].inode);
	free(tree->slots.items);
	blob_put(tree->snapshot);
	blob_put(tree->path);
	free(tree);
}
