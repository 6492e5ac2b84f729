#include "format/checkpoint.h"

#include <inttypes.h>

bool super_has_checkpoint(const struct super *super)
{
	return super->header.ro_compat & FEATURE_CHECKPOINT ||
		super_find_section(super, SECTION_CHECKPOINT);
}

const char *super_checkpoint(const struct super *super, struct checkpoint *checkpoint)
{
	const struct super_section *section = super_find_section(super, SECTION_CHECKPOINT);

	if (!section || section->size < sizeof(struct checkpoint_header))
		return "its record is missing";
	if (!(super->header.ro_compat & FEATURE_CHECKPOINT))
		return "its feature bit is not set";

	const struct checkpoint_header *header = (const void *)section->payload;

	checkpoint->created = header->created;
	if (!timestamp_valid(header->created))
		return "its time is out of range";
	return super_decode_epoch(super, header + 1, section->size - sizeof(*header),
				  &checkpoint->epoch);
}

bool super_put_checkpoint(struct super *super, const struct checkpoint *checkpoint)
{
	struct checkpoint_header *header =
		super_put_section(super, SECTION_CHECKPOINT,
				  sizeof(*header) + epoch_encoded_size(&checkpoint->epoch));

	if (!header)
		return false;
	header->created = checkpoint->created;
	epoch_encode(&checkpoint->epoch, header + 1);
	super->header.ro_compat |= FEATURE_CHECKPOINT;
	return true;
}

void super_remove_checkpoint(struct super *super)
{
	super_remove_section(super, SECTION_CHECKPOINT);
	super->header.ro_compat &= ~FEATURE_CHECKPOINT;
}

struct abandoned super_abandoned(const struct super *super)
{
	const struct super_section *section = super_find_section(super, SECTION_ABANDONED);

	if (!section)
		return (struct abandoned){ 0 };
	return (struct abandoned){ (const void *)section->payload,
				   section->size / sizeof(struct sequence_range) };
}

bool abandoned_has(struct abandoned abandoned, uint64_t sequence)
{
	for (size_t i = 0; i < abandoned.count; i++)
		if (sequence >= abandoned.ranges[i].first && sequence <= abandoned.ranges[i].last)
			return true;
	return false;
}

bool super_add_abandoned(struct super *super, struct sequence_range range)
{
	struct abandoned old = super_abandoned(super);
	struct sequence_range ranges[ABANDONED_MAX];
	size_t count = 0;

	for (size_t i = old.count - MIN(old.count, ABANDONED_MAX - 1); i < old.count; i++)
		ranges[count++] = old.ranges[i];
	ranges[count++] = range;

	void *section = super_put_section(super, SECTION_ABANDONED, count * sizeof(range));

	if (section)
		memcpy(section, ranges, count * sizeof(range));
	return section;
}

void checkpoint_print(FILE *out, const struct super *super)
{
	struct abandoned abandoned = super_abandoned(super);
	struct checkpoint checkpoint;

	for (size_t i = 0; i < abandoned.count; i++)
		fprintf(out, "rewound     entries %" PRIu64 " to %" PRIu64 "\n",
			abandoned.ranges[i].first, abandoned.ranges[i].last);
	if (!super_has_checkpoint(super))
		return;

	const char *why = super_checkpoint(super, &checkpoint);

	if (why) {
		fprintf(out, "checkpoint  damaged: %s\n", why);
		return;
	}
	fputs("checkpoint  created ", out);
	timestamp_print(out, checkpoint.created);
	fputc('\n', out);
	epoch_print(out, "  ", &checkpoint.epoch);
}
