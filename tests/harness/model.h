/*
 * The model: a plain filesystem in memory, which says what cowfs should hold.
 *
 * M1. Each subvolume and snapshot is a tree of its own, made by copying. There are no versions,
 *     whiteouts or extents.
 * M2. Copies share inodes and bytes until one side edits them, so they are cheap. Change an
 *     inode only through the pointer that tree_edit() returns.
 * M3. It checks nothing: the operations decide what is allowed. A model belongs to one thread.
 */
#pragma once

#include "base/memory.h"
#include "libcow/cowfs.h"
#include "tests/harness/ticks.h"

#define BLOCK ((uint64_t)COWFS_BLOCK_SIZE)

/* Shared bytes, followed by a NUL. */
struct blob {
	unsigned references;
	size_t size;
	_Alignas(uint32_t) char bytes[];
};

/* A directory's entry, which has a slot, or an extended attribute, which has a value. */
struct model_name {
	struct blob *name;
	struct blob *value;
	size_t slot;
};

typedef ARRAY(struct model_name) name_list; /* sorted by name */

struct model_block {
	uint64_t index;
	struct blob *data;
};

struct model_inode {
	unsigned references;
	struct cowfs_attr attr; /* as attr_as_modelled() leaves it */
	uint64_t identity;	/* the same in every view, and rising with each new inode */
	size_t parent;		/* of a directory */
	bool unseen;		/* a stub that was never uncovered, so nothing is known of it */
	struct blob *target;
	name_list entries, xattrs;
	ARRAY(struct model_block) blocks; /* sorted; the others are holes */
};

/* What one model calls a tree. 0 is none. */
typedef uint32_t view_id;

struct model_slot {
	struct model_inode *inode; /* NULL if the slot is free */
	cowfs_node node;	   /* what cowfs calls it; 0 if it never said, or for a stub */
	view_id cover;		   /* of a stub: the tree that shows in its place */
};

struct model_record {
	view_id subvolume; /* of a snapshot */
	view_id origin;	   /* of a clone */
	struct timespec created;
	uid_t owner;
	bool held, automatic, is_default, temporary;

	/* These cannot be observed. */
	struct timespec forked; /* of a clone: when its origin was as it began */
	bool keeps_nameless;	/* a whole snapshot, taken while such files were held */
};

struct model_tree {
	view_id id;
	struct blob *snapshot; /* its name, or "" if cowfs never said; NULL for a subvolume */
	struct blob *path;     /* of a snapshot's root; NULL until cowfs has said */
	struct model_record record;
	ARRAY(struct model_slot) slots;
	size_t root, inodes;
};

struct model {
	/* The subvolumes, oldest first, each followed by its snapshots, oldest first. */
	ARRAY(struct model_tree *) views;
};

/* Arrays for tests: they abort when memory runs out, and ignore memory_fail_after(). */
void *list_open_gap(void *items, size_t *capacity, size_t count, size_t at, size_t item_size);

#define list_insert(list, at, ...)                                                                 \
	({                                                                                         \
		size_t list_at = (at);                                                             \
		__typeof__(*(list)->items) list_item = (__VA_ARGS__);                              \
		(list)->items = list_open_gap((list)->items, &(list)->capacity, (list)->count++,   \
					      list_at, sizeof(*(list)->items));                    \
		(list)->items[list_at] = list_item;                                                \
	})
#define list_append(list, ...) list_insert(list, (list)->count, __VA_ARGS__)
#define list_remove(list, at)                                                                      \
	({                                                                                         \
		size_t list_at = (at);                                                             \
		(list)->count--;                                                                   \
		memmove(&(list)->items[list_at], &(list)->items[list_at + 1],                      \
			((list)->count - list_at) * sizeof(*(list)->items));                       \
	})

#define SWAP(a, b)                                                                                 \
	({                                                                                         \
		__typeof__(a) swapped = (a);                                                       \
		(a) = (b);                                                                         \
		(b) = swapped;                                                                     \
	})

/* NULL `bytes` means zeros. The other three accept NULL. */
struct blob *blob_new(const void *bytes, size_t size);
struct blob *blob_get(struct blob *blob);
void blob_put(struct blob *blob);
bool blob_equal(const struct blob *a, const struct blob *b);

const struct model_name *names_find(const name_list *list, const char *name);
/* Adds or replaces the name, and takes over `value`. */
void names_set(name_list *list, const char *name, struct blob *value, size_t slot);
void names_remove(name_list *list, const char *name);
void names_free(name_list *list);

/* Without what the model cannot know: the node and the space taken. */
struct cowfs_attr attr_as_modelled(const struct cowfs_attr *attr);

/* Makes an inode that has no name yet, and returns its slot. */
size_t tree_add(struct model_tree *tree, cowfs_node node, const struct cowfs_attr *attr);
size_t tree_add_stub(struct model_tree *tree, view_id cover);
void tree_remove(struct model_tree *tree, size_t slot);
struct model_inode *tree_edit(struct model_tree *tree, size_t slot);
/* Puts a copy of another tree's inode in a slot, which keeps its node, and returns it to be edited.
 */
struct model_inode *tree_replace(struct model_tree *tree, size_t slot,
				 const struct model_tree *from, size_t from_slot);
/* The slot of a node, which is first looked for in `hint`, or NULL. */
const struct model_slot *tree_find(const struct model_tree *tree, cowfs_node node, size_t hint);
/* Whether the tree has the same file as another view's `inode`, and in which slot. */
bool tree_find_same(const struct model_tree *tree, const struct model_inode *inode, size_t *slot);
/* Makes `root` the root. What it does not reach goes, and links count only the names left. */
void tree_narrow(struct model_tree *tree, size_t root);
struct model_tree *tree_new(void);
struct model_tree *tree_copy(const struct model_tree *tree);
void tree_free(struct model_tree *tree);

static inline const struct model_inode *tree_inode(const struct model_tree *tree, size_t slot)
{
	return tree->slots.items[slot].inode;
}

static inline bool trees_have_one_root(const struct model_tree *a, const struct model_tree *b)
{
	return tree_inode(a, a->root)->identity == tree_inode(b, b->root)->identity;
}

static inline cowfs_node tree_node(const struct model_tree *tree)
{
	return tree->slots.items[tree->root].node;
}

/* Views, in model_views.c. */

/* The subvolume that holds all the others, but for the temporary ones. */
static inline struct model_tree *model_top(const struct model *model)
{
	return model->views.items[0];
}

/* These four return NULL if there is none. */
struct model_tree *model_view(const struct model *model, view_id id);
struct model_tree *model_view_of(const struct model *model, cowfs_node node);
struct model_tree *model_snapshot(const struct model *model, view_id subvolume, const char *name);
/* The tree in which `tree` covers a stub, and that stub. */
struct model_tree *model_holder(const struct model *model, const struct model_tree *tree,
				size_t *stub);

/* The place of a view in `views`, or their number if it is not there. */
size_t model_index(const struct model *model, view_id id);
size_t model_count(const struct model *model, bool snapshots);
/* Where paths start: a snapshot itself, or the subvolume around this one that is in no other. */
const struct model_tree *model_outermost(const struct model *model, const struct model_tree *tree);
/* Whether a view is the subvolume, is nested in it, or is a snapshot of either. */
bool model_belongs(const struct model *model, const struct model_tree *tree, view_id subvolume);

/* A copy of what `root` reaches, made now, with no ID, nodes or covers. */
struct model_tree *model_branch(const struct model_tree *tree, size_t root);
/* Takes over the tree, gives it an ID unless it has one, and puts it in its place. */
void model_add(struct model *model, struct model_tree *tree);
/* Frees a view and all that belongs to it. A stub that it covered stays, uncovered. */
void model_remove(struct model *model, view_id id);
void model_drop_temporaries(struct model *model);
/* Gives a model that was observed what cannot be, from one that it matches. */
void model_inherit(struct model *found, const struct model *known);
struct model model_copy(const struct model *model);
void model_free(struct model *model);

/* ACLs, in model_acl.c. They are extended attributes, in the kernel's encoding. */

#define ACCESS_ACL "system.posix_acl_access"
#define DEFAULT_ACL "system.posix_acl_default"

/* Sets the permission bits to those of a valid ACL, which is kept if it says more than they do. */
void inode_set_acl(struct model_inode *inode, const void *acl, size_t size);
/* Brings the access ACL, if there is one, in step with the mode. */
void inode_update_acl(struct model_inode *inode);
/* Gives a new inode what its directory's default ACL passes on, or else applies the umask. */
void inode_inherit_acl(struct model_inode *inode, const struct model_inode *dir, uint32_t umask);
bool inode_permits(const struct model_inode *inode, const struct cowfs_credentials *who,
		   int wanted);

/* Contents, in model_file.c. */

extern const char zero_block[COWFS_BLOCK_SIZE];

/* The place in `blocks` of the first one at or after `index`. */
size_t file_position(const struct model_inode *file, uint64_t index);
/* zero_block itself for a hole. */
const char *file_block(const struct model_inode *file, uint64_t index);
/* The first offset at which `bytes`, or zeros if NULL, are not the file's; else offset + size. */
uint64_t file_mismatch(const struct model_inode *file, const void *bytes, uint64_t size,
		       uint64_t offset);
void file_write(struct model_inode *file, const void *bytes, size_t size, uint64_t offset);
/* Leaves the size alone. Whole blocks become holes. */
void file_zero(struct model_inode *file, uint64_t start, uint64_t end);
void file_resize(struct model_inode *file, uint64_t size);
