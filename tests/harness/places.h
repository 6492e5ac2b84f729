/* What the operations on names and on views share: picking a name, and changing it in the model. */
#pragma once

#include <inttypes.h>

#include "base/text.h"
#include "tests/harness/operations.h"

/* A name in a directory, and what it leads to: `child.inode` is NULL if nothing. */
struct place {
	struct target dir, child;
	struct model_tree *cover; /* the view that shows there, if the child is a stub */
	struct name name;
};

#define PLACE_FORMAT "%#" PRIx64 "/%.20s"
#define PLACE(place) (place).dir.node, TEXT((place).name.text)

/* The root inode of a view, in full. Nothing in cowfs.h tells its family, or if it is narrow. */
uint64_t root_inode_of(struct run *run, const struct model_tree *tree);

bool is_dir(const struct target *target);
bool has_entries(const struct model_inode *inode);

struct place place_at(struct run *run, struct target dir, const char *name);
/* It must have a name, and be no root. */
struct place place_of_directory(struct run *run, struct target dir);
/* The name of a nested subvolume; `child.inode` is NULL if it has none. */
struct place place_of_view(struct run *run, const struct model_tree *tree);
/* What a lookup finds: the child, or the root of what covers it. */
struct target place_shows(const struct place *place);

/* These expect the errors that are due for the directory and the name. */
struct place pick_place(struct run *run, struct target dir, unsigned percent_taken);
/* Looks for a child that is, or is not, a directory, since most that are picked blindly fail. */
struct place pick_child(struct run *run, bool directory);

void expect_to_add(struct run *run, struct place *place);
void expect_to_remove(struct run *run, const struct place *place);

/* These two keep the times and a directory's count of links, but not a file's. */
void attach(const struct place *place, size_t slot);
void detach(const struct place *place);
/* Makes a stub for a view. */
void attach_view(const struct place *place, const struct model_tree *tree);
/* Also removes what has no other name, and a subvolume that is there. */
void remove_name(struct run *run, const struct place *place);

/* What a new file starts with, but for the umask and ACLs. */
struct cowfs_attr new_attr(const struct cowfs_new_file *file, const struct cowfs_attr *dir);

void expect_to_delete(struct run *run, const struct model_tree *subvolume, unsigned flags);

/* Deletes a snapshot, or a subvolume with all in it, as an operation does. */
void delete_snapshot(struct run *run, struct model_tree *snapshot);
void delete_subvolume(struct run *run, struct model_tree *subvolume, unsigned flags);

/*
 * Adds a snapshot to the model, of what `root` reaches in `live`. An empty name is one that cowfs
 * never told. learn_snapshot() then checks what cowfs says of it, and learns its nodes.
 */
struct model_tree *add_snapshot(struct run *run, const struct model_tree *live, size_t root,
				const char *name);
void learn_snapshot(struct run *run, struct model_tree *tree, const struct cowfs_snapshot *told);

/* Where a path leads from the root of a tree, and into the views that it holds. Fails if nowhere.
 */
struct target follow_path(struct run *run, struct model_tree *tree, const char *path);
