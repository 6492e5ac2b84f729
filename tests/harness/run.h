/*
 * A run: random operations on a filesystem and on its model, in step. Every harness drives one.
 *
 * An operation picks its arguments, says with refuse_if() which errors the model expects, calls
 * the library, and hands the result to answered() or changed(). If they return true, it compares
 * the answer with the model or makes the same change there. See operations.c for the table.
 */
#pragma once

#include "tests/harness/history.h"
#include "tests/harness/mount.h"
#include "tests/harness/observe.h"
#include "tests/harness/report.h"

enum {
	OPERATIONS_MAX = 96,
	REFUSALS_MAX = 24,
};

/* What is known of the operation in progress, or of the last. */
struct step {
	int refusals[REFUSALS_MAX]; /* it must fail with one of these, if there are any */
	size_t refusal_count;
	uint64_t bytes_wanted; /* of space for data */
	bool succeeded;
	cowfs_node pinned;   /* see history_record() */
	bool durable;	     /* it has promised that the names are */
	int surprise;	     /* an error that only a fault explains; see run_resolve() */
	struct model before; /* set if a change may or may not have been made */
};

struct gone_node {
	cowfs_node node;
	int error;
};

struct run_checkpoint {
	bool exists;
	bool unsure; /* a cut may find it either way: it is changing, or a fault struck */
	struct model
		model; /* of the last that was made; it stays, for the cuts that still have it */
};

struct run {
	struct scenario scenario;
	struct sim_disk *disk;
	struct mount mount;
	cowfs_node top; /* the subvolume that the model stands for; others may work outside it */
	struct rng rng;
	unsigned weights[OPERATIONS_MAX]; /* running totals, by row of the table */

	struct model model;
	ARRAY(cowfs_node) holds; /* a node is listed once for each */
	struct gone_node gone;	 /* one that was deleted lately */
	struct step step;
	struct run_checkpoint checkpoint;
	struct replica *replica; /* where its snapshots are sent; NULL until one is */

	bool keeps_history;
	struct history history;
	bool stays_mounted;  /* leaves out the operations that close the filesystem */
	bool keeps_devices;  /* ... and those that kill a device */
	bool has_company;    /* other threads use the filesystem too */
	bool expects_faults; /* the harness deals with step.surprise */
	bool read_only;	     /* since a fault */
};

/* Makes and opens a filesystem. The run has its root, unless there is ballast in it. */
void run_start(struct run *run, const struct scenario *scenario, uint64_t seed);

/* Starts on a filesystem that is open already, in a new subvolume of that name. */
void run_join(struct run *run, const struct run *host, const char *name, uint64_t seed);

/* From now on, records each state. It makes the present one durable. */
void run_keep_history(struct run *run);

typedef void operation_fn(struct run *run);

/* One operation: a random one, or the one given. */
void run_step(struct run *run);
void run_perform(struct run *run, operation_fn *operation);

/* Once the power cuts that fell within the step are judged, holds it to what it promised. */
void run_acknowledge(struct run *run);

static inline bool run_in_doubt(const struct run *run)
{
	return run->step.before.views.count;
}

/*
 * After a surprise or a doubt, finds out how much of the step was done. Each name and attribute
 * must be as before or all as after it. Returns the error of reading the filesystem.
 */
int run_resolve(struct run *run);

/* Compares everything with the model. */
void run_verify(struct run *run);

/* The filesystem was closed or has crashed, so the holds and the temporary clones are gone. */
void run_forget_mount(struct run *run);

/*
 * Verifies, checks, empties and closes the filesystem, which must give all the space back and
 * leave no key behind. It is in finish.c.
 */
void run_finish(struct run *run);

/* Frees the model and the history. */
void run_free(struct run *run);

/* For operations. */

void refuse_if(struct run *run, bool condition, int error);

/* Both fail on a result that the model does not allow. Whether there is an answer to compare: */
bool answered(struct run *run, int64_t result);
/* Whether to make the change in the model: */
bool changed(struct run *run, int64_t result);
/* The same for a change that is durable on return. */
bool changed_durably(struct run *run, int64_t result);

/* Whether there is so little space left that the step may be refused for it. */
bool run_is_full(struct run *run);

/* For a change that may have been made in part. The model is then to make it whole. */
void doubt(struct run *run);

/* Removes an inode from the model if it has neither a name nor a hold. */
void collect(struct run *run, struct model_tree *tree, size_t slot);

/* Removes a view from the model, with all that belongs to it. */
void remove_view(struct run *run, struct model_tree *tree);

/* Records the model as a state that a cut may leave. For a step that makes several changes. */
void record_state(struct run *run);

/* Holds the files of `live` that `copy` has too to their contents as of this step; see H4. */
void pin_copied(struct run *run, const struct model_tree *live, const struct model_tree *copy);

/* For a step that replaces contents atomically. Call it on the tree before and after; see H5. */
void pin_both_ways(struct run *run, const struct model_tree *live);

/* Has the model learn the nodes of a tree that is new or was replaced; see observe_nodes(). */
void learn_nodes(struct run *run, struct model_tree *tree, cowfs_node root);

/* The step has made everything durable. */
void promise_all_durable(struct run *run);

/* Checks the disk of a run that was closed or has crashed, and mounts it again. */
void check_and_open(struct run *run);

/* What deleting has not yet given back is counted too. */
int64_t data_blocks(const struct run *run);
