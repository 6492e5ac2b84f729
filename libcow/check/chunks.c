/*
 * The values of long attributes: every chunk is there, and belongs to one attribute. An inode's
 * attributes come before its chunks in the tree, so one scan does it.
 */
#include "libcow/check/entries.h"

/* An attribute's version, as the owner of chunks. */
struct owner {
	uint64_t first_chunk, hash;
	uint32_t size;
	struct era era;
};

struct chunks {
	struct check *check;
	uint64_t inode;
	ARRAY(struct owner) owners;
	bool sorted;

	const struct owner *owner; /* whose chunks are being looked up */
	const struct bkey *stray;  /* a chunk that has no owner in some views */
};

static bool starts_elsewhere(const void *first_chunk, struct named_entry *entry)
{
	const struct xattr_payload *payload = named_entry_payload(entry);

	return payload->first_chunk != *(const uint64_t *)first_chunk;
}

static int drop_attribute(const struct chunks *chunks, const struct owner *owner, struct era era,
			  const char *why)
{
	check_inode_problem(chunks->check, "xattr", chunks->inode, era,
			    "an attribute is lost: its value %s", why);
	return check_note_damage(chunks->check, chunks->inode, era) ?:
		entries_filter(chunks->check, TREE_XATTRS, POS(chunks->inode, owner->hash, 0), era,
			       starts_elsewhere, &owner->first_chunk);
}

static int expect_chunk(void *arg, const struct bkey *chunk, struct era era)
{
	const struct chunks *chunks = arg;
	const struct owner *owner = chunks->owner;
	uint64_t left = owner->size - (chunk->pos.offset - owner->first_chunk) * XATTR_CHUNK_BYTES;

	if (chunk->size == MIN(left, XATTR_CHUNK_BYTES))
		return 0;
	return drop_attribute(chunks, owner, era, "is not all there");
}

static int take_attributes(struct chunks *chunks, const struct bkey *list, struct era era)
{
	const struct named_entry *entry;
	int ret = 0;

	for (size_t at = 0; !ret && (entry = name_list_next(list, &at));) {
		const struct xattr_payload *payload = named_entry_payload(entry);
		struct owner owner = { payload->first_chunk, list->pos.offset, payload->size, era };

		if (!owner.first_chunk)
			continue;
		ret = array_push(&chunks->owners, owner);
		for (uint64_t i = 0; i * XATTR_CHUNK_BYTES < owner.size && !ret; i++) {
			chunks->owner = &chunks->owners.items[chunks->owners.count - 1];
			ret = history_visit(chunks->check, TREE_XATTRS,
					    POS(chunks->inode, owner.first_chunk + i, 0), era,
					    expect_chunk, chunks);
		}
	}
	return ret;
}

static int compare_owners(const void *a, const void *b)
{
	const struct owner *left = a, *right = b;

	return COMPARE(left->first_chunk, right->first_chunk) ?:
		COMPARE(left->era.from, right->era.from);
}

static int sort_owners(struct chunks *chunks)
{
	int ret = 0;

	chunks->sorted = true;
	array_sort(&chunks->owners, compare_owners);
	for (size_t i = 1; i < chunks->owners.count && !ret; i++) {
		const struct owner *owner = &chunks->owners.items[i];
		struct era both = { owner->era.from, MIN(owner->era.to, owner[-1].era.to) };

		if (owner->first_chunk == owner[-1].first_chunk && !era_is_empty(both))
			ret = drop_attribute(chunks, owner, both, "is another's");
	}
	return ret;
}

/* Deleting a file removes its attributes before their chunks, and may be under way. */
static int remove_unless_deleting(void *arg, const struct bkey *pending, struct era era)
{
	const struct chunks *chunks = arg;

	if (pending->type == KEY_PENDING)
		return 0;
	check_key_problem(chunks->check, "xattr", TREE_XATTRS, chunks->stray,
			  "no attribute has it");
	return history_delete(chunks->check, TREE_XATTRS, chunks->stray->pos, era);
}

static int remove_stray(struct chunks *chunks, const struct bkey *chunk, struct era era)
{
	chunks->stray = chunk;
	return history_visit(chunks->check, TREE_PENDING, POS(chunks->inode, PENDING_DELETE, 0),
			     era, remove_unless_deleting, chunks);
}

static int take_chunk(struct chunks *chunks, const struct bkey *chunk, struct era era)
{
	uint64_t index = chunk->pos.offset % XATTR_CHUNKS_MAX;
	struct owner wanted = { .first_chunk = chunk->pos.offset - index, .era = era };
	int ret = chunks->sorted ? 0 : sort_owners(chunks);
	size_t at = array_lower_bound(&chunks->owners, &wanted, compare_owners);

	/* The owner before may reach into this era. */
	for (at -= at > 0; at < chunks->owners.count && !ret && !era_is_empty(era); at++) {
		const struct owner *owner = &chunks->owners.items[at];

		if (owner->first_chunk > wanted.first_chunk)
			break;
		if (owner->first_chunk < wanted.first_chunk ||
		    index * XATTR_CHUNK_BYTES >= owner->size)
			continue;
		ret = remove_stray(chunks, chunk,
				   (struct era){ era.from, MIN(era.to, owner->era.from) });
		era.from = MAX(era.from, owner->era.to);
	}
	return ret ?: remove_stray(chunks, chunk, era);
}

static int take_key(void *arg, const struct bkey *key, struct era era)
{
	struct chunks *chunks = arg;

	if (key->pos.inode != chunks->inode) {
		chunks->inode = key->pos.inode;
		chunks->owners.count = 0;
		chunks->sorted = false;
	}
	return key->type == KEY_XATTR ? take_attributes(chunks, key, era) :
					take_chunk(chunks, key, era);
}

int check_chunks(struct check *check)
{
	struct chunks chunks = { .check = check };
	int ret = history_scan_all(check, TREE_XATTRS, take_key, &chunks);

	free(chunks.owners.items);
	return ret;
}
