/* Dedup and defrag, which to the model are nothing at all, and asking where things are. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

static bool has_blocks(const struct model_inode *inode)
{
	return inode->blocks.count;
}

/* Whether the count of data blocks changes only by what the run does. */
static bool is_alone(const struct run *run)
{
	return !run->has_company && !run->expects_faults;
}

/* Whole blocks that some view has already, since random bytes never repeat. */
void op_write_again(struct run *run)
{
	struct target source = prefer(run, pick_to_read(run, S_IFREG), has_blocks);
	struct target file = pick_to_change(run, S_IFREG);
	struct range range = pick_range(run, &file);
	size_t count = source.inode->blocks.count, first = count ? rng_below(&run->rng, count) : 0;
	size_t period = rng_one_in(&run->rng, 4) ? rng_between(&run->rng, 1, 3) : SIZE_MAX;
	uint32_t flags = file.inode->attr.flags;
	char *bytes = scratch_buffer();

	range.offset -= range.offset % BLOCK;
	range.size = MIN(MIN(rng_between(&run->rng, 1, 100), MAX(count, 2)) * BLOCK,
			 INT64_MAX - range.offset);
	memcpy(bytes, pick_bytes(&run->rng), range.size);
	for (size_t i = 0; count && i < range.size / BLOCK; i++)
		if (!rng_one_in(&run->rng, 30))
			memcpy(bytes + i * BLOCK,
			       source.inode->blocks.items[(first + i % period) % count].data->bytes,
			       BLOCK);
	expect_regular(run, &file);
	refuse_if(run,
		  flags & COWFS_IMMUTABLE ||
			  (flags & COWFS_APPEND_ONLY && range.offset != file.inode->attr.size),
		  EPERM);
	run->step.bytes_wanted = range.size;
	note("write %" PRIu64 " bytes of %#" PRIx64 " again, to %#" PRIx64 " at %" PRIu64,
	     range.size, source.node, file.node, range.offset);

	ssize_t written = cowfs_write(run->mount.fs, file.node, bytes, range.size, range.offset);

	if (!changed(run, written))
		return;
	if (written >= 0)
		range.size = expect_all_written(run, written, range.size);
	file_write(modify_file(&file), bytes, range.size, range.offset);
}

static int stop_after(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	uint64_t *calls_left = arg;

	return total && !(*calls_left)--;
}

static void keep_up(struct run *run, bool dedup, const char *compression)
{
	struct cowfs *fs = run->mount.fs;
	struct target top = pick_to_change(run, rng_one_in(&run->rng, 2) ? S_IFREG : S_IFDIR);
	uint64_t calls_left = rng_one_in(&run->rng, 4) ? rng_below(&run->rng, 30) : 300;
	struct cowfs_upkeep_options options = { .progress = stop_after, .arg = &calls_left };
	struct cowfs_upkeep_result result;
	bool measures = is_alone(run) && !compression;

	if (rng_one_in(&run->rng, 4))
		top = target_at(top.tree, top.tree->root);
	note("%s %#" PRIx64 ", compression %s, for %" PRIu64 " steps", dedup ? "dedup" : "defrag",
	     top.node, compression ?: "as it is", calls_left);
	if (measures)
		must(cowfs_sync(fs));
	run->step.bytes_wanted = 8 * MIB;

	int64_t before = data_blocks(run);
	int ret = dedup ? cowfs_dedup(fs, top.node, &options, &result) :
			  cowfs_defrag(fs, top.node, compression, &options, &result);

	if (ret == -ENOSPC && run_is_full(run))
		return;
	if (answered(run, ret == -ECANCELED ? 0 : ret) && !ret)
		promise_all_durable(run);
	require(run->expects_faults || !result.unreadable, "it could not read %" PRIu64 " bytes",
		result.unreadable);
	require(!measures || data_blocks(run) <= before, "the data grew by %" PRId64 " blocks",
		data_blocks(run) - before);
	tally_add(TALLY_BLOCKS_DEDUPLICATED, result.deduplicated / BLOCK);
	tally_add(TALLY_BLOCKS_DEFRAGMENTED, (result.moved + result.recoded) / BLOCK);
}

void op_dedup(struct run *run)
{
	keep_up(run, true, NULL);
}

void op_defrag(struct run *run)
{
	static const char *const compressions[] = { NULL, NULL, NULL, "none", "lz4", "zstd:1" };

	keep_up(run, false, compressions[rng_below(&run->rng, ARRAY_SIZE(compressions))]);
}

static int note_inline(void *found, const struct cowfs_extent *extent)
{
	*(bool *)found |= extent->kind == COWFS_EXTENT_INLINE;
	return 0;
}

/* What is a file's alone is what deleting it frees. */
void op_usage(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	struct place place = pick_child(run, false);
	const struct model_inode *file = place.child.inode;
	struct cowfs_usage usage;
	bool is_inline = false, held = false;

	expect_to_remove(run, &place);
	note("measure and unlink " PLACE_FORMAT, PLACE(place));
	for (size_t i = 0; i < run->holds.count; i++)
		held |= run->holds.items[i] == place.child.node;
	if (run->step.refusal_count || !is_alone(run) || held || !S_ISREG(file->attr.mode) ||
	    file->attr.links != 1)
		return;
	must(cowfs_reclaim(fs, NULL, NULL));
	must(cowfs_usage(fs, place.child.node, &(struct cowfs_usage_options){ 0 }, &usage));
	must(cowfs_extents(fs, place.child.node,
			   &(struct cowfs_extents_options){ note_inline, .arg = &is_inline }));
	require(usage.logical == file->attr.size, "its logical size is %" PRIu64, usage.logical);

	int64_t before = data_blocks(run);

	if (!changed(run, cowfs_unlink(fs, place.dir.node, place.name.text)))
		return;
	remove_name(run, &place);
	record_state(run);
	op_reclaim(run);

	uint64_t freed = (uint64_t)(before - data_blocks(run)) * BLOCK;

	require(freed == usage.exclusive || (is_inline && freed == usage.exclusive / BLOCK * BLOCK),
		"that freed %" PRIu64 " bytes, not %" PRIu64, freed, usage.exclusive);
}

struct round_trip {
	struct run *run;
	const struct model_inode *file;
	struct cowfs_extent chosen;
	uint64_t candidates, end, within;
	unsigned owners_there;
};

/* No block of the model may lie in a gap, unless it is all zeros. */
static int take_extent(void *arg, const struct cowfs_extent *extent)
{
	struct round_trip *trip = arg;
	const struct model_inode *file = trip->file;

	require(extent->offset >= trip->end || !extent->length,
		"the extent at %" PRIu64 " is out of order", extent->offset);
	for (size_t i = file_position(file, DIV_ROUND_UP(trip->end, BLOCK));
	     i < file->blocks.count && file->blocks.items[i].index * BLOCK < extent->offset; i++) {
		const char *bytes = file->blocks.items[i].data->bytes;

		require(!*bytes && !memcmp(bytes, bytes + 1, BLOCK - 1),
			"no extent has block %" PRIu64, file->blocks.items[i].index);
	}
	trip->end = MAX(trip->end, extent->offset + extent->length);
	if (extent->kind == COWFS_EXTENT_DATA && extent->length &&
	    rng_one_in(&trip->run->rng, ++trip->candidates))
		trip->chosen = *extent;
	return 0;
}

static int take_owner(void *arg, const struct cowfs_owner *owner)
{
	struct round_trip *trip = arg;

	trip->owners_there += owner->compressed ?
		owner->offset / (64 * BLOCK) == trip->chosen.offset / (64 * BLOCK) :
		owner->offset == trip->chosen.offset + trip->within;
	return 0;
}

/* From a file to a byte of the device, and back. */
void op_locate(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	struct target file = prefer(run, pick_to_read(run, S_IFREG), has_blocks);
	struct round_trip trip = { run, .file = file.inode };
	struct cowfs_owner_result result;
	bool stays_put = is_alone(run) && run->scenario.tuning.btree.no_threads;

	note("locate %#" PRIx64, file.node);
	/* Else the writeback of another file might have the cleaner move this one. */
	if (stays_put)
		must(cowfs_sync(fs));
	if (!S_ISREG(file.inode->attr.mode) ||
	    !answered(run,
		      cowfs_extents(fs, file.node,
				    &(struct cowfs_extents_options){ take_extent, .arg = &trip })))
		return;
	take_extent(&trip, &(struct cowfs_extent){ COWFS_EXTENT_LOST, .offset = UINT64_MAX });
	if (!trip.candidates || !stays_put ||
	    model_outermost(&run->model, file.tree) != model_top(&run->model))
		return;
	trip.within = rng_below(&run->rng, MIN(trip.chosen.length, trip.chosen.device_length));
	must(cowfs_owner(fs, trip.chosen.device, trip.chosen.device_offset + trip.within,
			 &(struct cowfs_owner_options){ .owner = take_owner, .arg = &trip },
			 &result));
	require(result.use == COWFS_USE_DATA && trip.owners_there >= file.inode->attr.links,
		"%u owners were told of offset %" PRIu64, trip.owners_there,
		trip.chosen.offset + trip.within);
}
