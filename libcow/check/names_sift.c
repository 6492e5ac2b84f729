/*
 * Finding the inodes whose names need a closer look.
 *
 * Dirents come in the order of their hashes, so looking up each one's inode would read the
 * inodes at random. Instead both sides are read in order and summed up as hashes, one side
 * added and the other subtracted, into a cell chosen by the inode. A statement is weighted by
 * w(end of its era) - w(start), so the sum does not depend on how an era is cut into versions.
 * Only the inodes of cells that end up other than zero are suspect.
 */
#include <sys/stat.h>

#include "libcow/check/names.h"

enum {
	CELLS = 16384
};

struct sieve {
	struct check *check;
	bool collecting; /* the sums are complete */
	ARRAY(struct statement) suspects;
	uint64_t cells[CELLS];
};

/* `names` is how many names of this type the statement adds, or an inode says that it has. */
static int hear(struct sieve *sieve, struct statement statement, uint64_t names)
{
	const struct check *check = sieve->check;
	uint64_t inode = statement.inode, *cell = &sieve->cells[inode % CELLS];

	if (sieve->collecting)
		return *cell ? array_push(&sieve->suspects, statement) : 0;

	uint64_t weight = check_hash(check, 0, 0, statement.era.to) -
		check_hash(check, 0, 0, statement.era.from);
	uint64_t sum = names * check_hash(check, inode, 0, statement.type);

	if (statement.link.dir || statement.link.hash)
		sum += check_hash(check, inode, statement.link.dir, ~statement.link.hash);
	else if (statement.witness == WITNESS_INODE && names)
		sum += check_hash(check, inode, inode,
				  inode); /* no first link: nothing cancels it */
	*cell += (statement.witness == WITNESS_DIRENT ? sum : -sum) * weight;
	return 0;
}

static int hear_dirents(void *sieve, const struct bkey *list, struct era era)
{
	struct link link = { list->pos.inode, list->pos.offset };
	const struct named_entry *entry;
	int ret = 0;

	for (size_t at = 0; !ret && (entry = name_list_next(list, &at));) {
		const struct dirent_payload *dirent = dirent_of(entry);

		ret = hear(sieve,
			   (struct statement){ dirent->inode, link, era, WITNESS_DIRENT,
					       dirent->type },
			   1);
	}
	return ret;
}

static int hear_links(void *sieve, const struct bkey *key, struct era era)
{
	const struct link *links = key->value;
	int ret = 0;

	for (size_t i = 0; i < key->size / sizeof(*links) && !ret; i++)
		ret = hear(sieve,
			   (struct statement){ key->pos.inode, links[i], era, WITNESS_LINK, 0 }, 0);
	return ret;
}

static int hear_inode(void *sieve, const struct bkey *key, struct era era)
{
	const struct inode_value *inode = key->value;
	uint64_t names = S_ISDIR(inode->mode) ? inode->links > 0 : inode->links;

	return hear(sieve,
		    (struct statement){ key->pos.inode, inode->first_link, era, WITNESS_INODE,
					dirent_type(inode->mode) },
		    key->pos.inode == ROOT_INODE ? 0 : names);
}

static int hear_all(struct sieve *sieve)
{
	return history_scan_all(sieve->check, TREE_DIRENTS, hear_dirents, sieve) ?:
		history_scan_all(sieve->check, TREE_LINKS, hear_links, sieve)	 ?:
		history_scan_all(sieve->check, TREE_INODES, hear_inode, sieve);
}

static int compare_statements(const void *a, const void *b)
{
	const struct statement *left = a, *right = b;

	return COMPARE(left->inode, right->inode)	 ?:
		COMPARE(left->witness, right->witness)	 ?:
		COMPARE(left->link.dir, right->link.dir) ?:
							   COMPARE(left->link.hash, right->link.hash);
}

static int examine_suspects(struct sieve *sieve)
{
	sieve->collecting = true;

	int ret = hear_all(sieve);
	const struct statement *all = sieve->suspects.items;

	array_sort(&sieve->suspects, compare_statements);
	for (size_t first = 0, end = 0; first < sieve->suspects.count && !ret; first = end) {
		while (end < sieve->suspects.count && all[end].inode == all[first].inode)
			end++;
		ret = names_reconcile(sieve->check, all + first, end - first);
	}
	return ret;
}

int check_names(struct check *check)
{
	struct sieve *sieve = memory_zalloc(sizeof(*sieve));
	uint64_t any = 0;

	if (!sieve)
		return -ENOMEM;
	sieve->check = check;

	int ret = hear_all(sieve);

	for (size_t i = 0; i < CELLS; i++)
		any |= sieve->cells[i];
	if (!ret && any)
		ret = examine_suspects(sieve);
	free(sieve->suspects.items);
	free(sieve);
	return ret;
}
