#include "format/roster.h"

#include <inttypes.h>
#include <string.h>
#include <uuid/uuid.h>

#include "base/text.h"

uint32_t roster_listed(const struct roster *roster)
{
	uint32_t listed = 0;

	for (unsigned i = 0; i < roster->count; i++)
		listed |= roster->members[i].buckets ? MEMBER_BIT(i) : 0;
	return listed;
}

uint64_t roster_own_term(const struct roster *roster, unsigned member)
{
	return roster->term == roster->settled_term ? roster->term :
						      roster->members[member].previous_term;
}

static const char *validate_member(const struct roster *roster, const struct super_member *member)
{
	if ((member->buckets && member->buckets < DEVICE_BUCKETS_MIN) ||
	    MAX(member->buckets, member->former_buckets) > DEVICE_BUCKETS_MAX)
		return "device size out of range";
	if (roster->journal_buckets < JOURNAL_BUCKETS_MIN ||
	    roster->journal_buckets > JOURNAL_BUCKETS_MAX ||
	    (member->buckets && roster->journal_buckets > member->buckets / 4))
		return "journal has a wrong size";
	if (member->flags & ~(MEMBER_BEHIND | MEMBER_DOUBTED))
		return "device has unknown flags";
	return member->name[sizeof(member->name) - 1] ? "device's name has no end" : NULL;
}

static const char *validate_copies(const struct roster *roster)
{
	uint32_t listed = roster_listed(roster);

	if (!roster->journal_whole || roster->journal_whole & ~roster->journal_written ||
	    roster->journal_written & ~listed ||
	    bit_count(roster->journal_written) > JOURNAL_HOLDERS_MAX)
		return "journal is on the wrong devices";
	if (!redundancy_valid(roster->usual) ||
	    redundancy_copies(roster->usual) > roster->data_copies ||
	    roster->data_copies > roster->metadata_copies ||
	    roster->metadata_copies > MIN(bit_count(listed), (unsigned)COPIES_MAX) ||
	    MAX(roster->data_shortfall, roster->metadata_shortfall) >= COPIES_MAX)
		return "number of copies out of range";
	return NULL;
}

static const char *validate_job(const struct roster *roster)
{
	const struct job_record *job = &roster->job;
	uint32_t listed = roster_listed(roster);

	if (job->kind > JOB_JOIN || job->member >= MEMBERS_MAX || job->heir > MEMBERS_MAX)
		return "unknown job";
	if (job->kind == JOB_NONE || job->kind == JOB_BALANCE)
		return NULL;
	if (!bit_test(listed, job->member) || listed == roster_leaving(roster))
		return "job for a wrong device";
	if (job->kind == JOB_SHRINK ? job->buckets < roster_least_buckets(roster) ||
			    job->buckets >= roster->members[job->member].buckets :
				      job->buckets)
		return "job for a wrong size";
	return NULL;
}

const char *roster_validate(const struct roster *roster, size_t size)
{
	const char *why = NULL;

	if (size < offsetof(struct roster, members) || roster->count > MEMBERS_MAX ||
	    size != roster_size(roster))
		return "member list has a wrong size";
	if (roster->term > INT64_MAX || roster->settled_term > roster->term)
		return "term out of range";
	for (unsigned i = 0; i < roster->count && !why; i++)
		why = validate_member(roster, &roster->members[i]);
	return why ?: validate_copies(roster) ?: validate_job(roster);
}

/* The last bucket of each holds a copy of the superblock. */
struct geometry roster_geometry(const struct roster *roster)
{
	struct geometry geometry = { .first_bucket =
					     JOURNAL_FIRST_BUCKET + roster->journal_buckets };

	for (unsigned i = 0; i < roster->count; i++) {
		geometry.end[i] = (uint32_t)(MAX(roster->members[i].buckets, 1) - 1);
		geometry.former_end[i] = (uint32_t)(MAX(roster->members[i].former_buckets, 1) - 1);
	}
	return geometry;
}

struct geometry roster_goal(const struct roster *roster)
{
	struct geometry geometry = roster_geometry(roster);

	if (roster->job.kind == JOB_REMOVE || roster->job.kind == JOB_SHRINK)
		geometry.end[roster->job.member] = (uint32_t)(MAX(roster->job.buckets, 1) - 1);
	return geometry;
}

static void print_job(FILE *out, const struct job_record *job)
{
	if (job->kind == JOB_REMOVE && job->heir)
		fprintf(out, "job         replacing device %u by %u\n", job->member,
			job->heir - 1u);
	else if (job->kind == JOB_REMOVE || job->kind == JOB_JOIN)
		fprintf(out, "job         %s device %u\n",
			job->kind == JOB_JOIN ? "adding" : "removing", job->member);
	else if (job->kind == JOB_SHRINK)
		fprintf(out, "job         shrinking device %u to %" PRIu64 " buckets\n",
			job->member, job->buckets);
	else if (job->kind == JOB_BALANCE)
		fputs("job         balancing\n", out);
}

static void print_member(FILE *out, const struct roster *roster, unsigned index)
{
	const struct super_member *member = &roster->members[index];
	char uuid[UUID_STR_LEN];

	uuid_unparse(member->uuid, uuid);
	fprintf(out, "device %-4u %s, %" PRIu64 " buckets of %" PRIu64 " bytes%s%s%s", index, uuid,
		member->buckets, BUCKET_BYTES,
		roster->journal_written & MEMBER_BIT(index) ? ", journal" : "",
		member->flags & MEMBER_BEHIND ? ", behind" : "",
		member->flags & MEMBER_DOUBTED ? ", doubted" : "");
	if (*member->name) {
		fputs(", last seen as ", out);
		text_print(out, member->name, strlen(member->name));
	}
	fputc('\n', out);
}

void roster_print(FILE *out, const struct roster *roster)
{
	for_each_bit(index, roster_listed(roster))
		print_member(out, roster, index);
	print_job(out, &roster->job);
	fprintf(out, "term        %" PRIu64 "-%08" PRIx32 "%s\n", roster->term >> 32,
		(uint32_t)roster->term,
		roster->term == roster->settled_term ? "" : ", not settled");
	fprintf(out, "redundancy  replicas=%u parity=%u\n", roster->usual.replicas,
		roster->usual.parity);
	fprintf(out, "copies      metadata=%u (may lack %u) data=%u at most (may lack %u)\n",
		roster->metadata_copies, roster->metadata_shortfall, roster->data_copies,
		roster->data_shortfall);
	fprintf(out, "journal     %" PRIu64 " bytes at %" PRIu64 "\n",
		roster->journal_buckets * BUCKET_BYTES, JOURNAL_FIRST_BUCKET * BUCKET_BYTES);
}
