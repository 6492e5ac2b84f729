#include "base/sparse_set.h"

#include <stdlib.h>

/* Members come in any order, and repeat. So many new words are worth a sorting to merge them. */
enum {
	UNSORTED_MIN = 16384
};

static int compare_words(const void *a, const void *b)
{
	const struct sparse_word *left = a, *right = b;

	return COMPARE(left->major, right->major) ?: COMPARE(left->index, right->index);
}

void sparse_set_sort(struct sparse_set *set)
{
	struct sparse_word *words = set->words.items;
	size_t kept = 0;

	array_sort(&set->words, compare_words);
	for (size_t i = 0; i < set->words.count; i++)
		if (kept && !compare_words(&words[kept - 1], &words[i]))
			words[kept - 1].bits |= words[i].bits;
		else
			words[kept++] = words[i];
	set->sorted = set->words.count = kept;
}

int sparse_set_add(struct sparse_set *set, uint64_t major, uint64_t minor)
{
	struct sparse_word word = { major, minor / 64, bit_range(minor % 64, 1) };
	size_t count = set->words.count;

	if (count && !compare_words(&set->words.items[count - 1], &word)) {
		set->words.items[count - 1].bits |= word.bits;
		return 0;
	}
	if (count >= set->sorted + MAX(set->sorted / 2, UNSORTED_MIN))
		sparse_set_sort(set);
	return array_push(&set->words, word);
}

/* The members of the word at `at` that are not below `pair`. */
static uint64_t bits_from(const struct sparse_set *set, size_t at, struct sparse_pair pair)
{
	const struct sparse_word *word = &set->words.items[at];
	bool has_pair = word->major == pair.major && word->index == pair.minor / 64;

	return has_pair ? word->bits & ~bit_range(0, pair.minor % 64) : word->bits;
}

static size_t first_word(const struct sparse_set *set, struct sparse_pair pair)
{
	return array_lower_bound(&set->words,
				 (&(struct sparse_word){ pair.major, pair.minor / 64, 0 }),
				 compare_words);
}

bool sparse_set_seek(const struct sparse_set *set, struct sparse_pair *pair)
{
	for (size_t at = first_word(set, *pair); at < set->words.count; at++) {
		const struct sparse_word *word = &set->words.items[at];
		uint64_t bits = bits_from(set, at, *pair);

		if (bits) {
			*pair = (struct sparse_pair){ word->major,
						      word->index * 64 + bit_first(bits) };
			return true;
		}
	}
	return false;
}

uint64_t sparse_set_count_from(const struct sparse_set *set, struct sparse_pair pair)
{
	uint64_t count = 0;

	for (size_t at = first_word(set, pair); at < set->words.count; at++)
		count += bit_count(bits_from(set, at, pair));
	return count;
}

uint64_t sparse_set_last(const struct sparse_set *set)
{
	if (!set->words.count)
		return 0;

	const struct sparse_word *word = &set->words.items[set->words.count - 1];

	return word->index * 64 + bit_last(word->bits);
}

void sparse_set_free(struct sparse_set *set)
{
	free(set->words.items);
}
