#include "tests/support/sim_image.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

enum {
	FANOUT_BITS = 9,
	FANOUT = 1 << FANOUT_BITS
};

/* At height 0 a node is a block. A missing node reads as zeros. */
struct sim_node {
	_Atomic unsigned references;
	union {
		struct sim_node *children[FANOUT];
		uint8_t bytes[SIM_BLOCK];
	};
};

static const uint8_t zeros[SIM_BLOCK];

/* Knowing that a copy is at most a block, GCC would inline one much slower than the library's. */
static void *(*volatile const copy)(void *to, const void *from, size_t size) = memcpy;

void *sim_alloc(size_t size)
{
	void *memory = calloc(1, size);

	if (!memory) {
		fputs("the simulated disk is out of memory\n", stderr);
		abort();
	}
	return memory;
}

static struct sim_node *node_get(struct sim_node *node)
{
	if (node)
		node->references++;
	return node;
}

static void node_put(struct sim_node *node, unsigned height)
{
	if (!node || --node->references)
		return;
	for (unsigned i = 0; height && i < FANOUT; i++)
		node_put(node->children[i], height - 1);
	free(node);
}

/* The node in `slot`, first made or copied if it is missing or shared. */
static struct sim_node *node_own(struct sim_node **slot, unsigned height)
{
	struct sim_node *old = *slot;

	if (old && old->references == 1)
		return old;

	struct sim_node *node = sim_alloc(sizeof(*node));

	atomic_init(&node->references, 1);
	if (old && !height)
		memcpy(node->bytes, old->bytes, SIM_BLOCK);
	for (unsigned i = 0; old && height && i < FANOUT; i++)
		node->children[i] = node_get(old->children[i]);
	node_put(old, height);
	*slot = node;
	return node;
}

static unsigned child_index(uint64_t offset, unsigned height)
{
	return (offset / SIM_BLOCK >> (height - 1) * FANOUT_BITS) % FANOUT;
}

static const uint8_t *block_to_read(const struct sim_image *image, uint64_t offset)
{
	const struct sim_node *node = image->root;

	for (unsigned height = image->height; node && height; height--)
		node = node->children[child_index(offset, height)];
	return node ? node->bytes : zeros;
}

static uint8_t *block_to_write(struct sim_image *image, uint64_t offset)
{
	struct sim_node **slot = &image->root;

	for (unsigned height = image->height; height; height--)
		slot = &node_own(slot, height)->children[child_index(offset, height)];
	image->blocks += !*slot;
	return node_own(slot, 0)->bytes;
}

struct sim_image sim_image_new(uint64_t size)
{
	struct sim_image image = { .height = 1 };

	while (size / SIM_BLOCK >> image.height * FANOUT_BITS)
		image.height++;
	return image;
}

struct sim_image sim_image_copy(const struct sim_image *image)
{
	node_get(image->root);
	return *image;
}

void sim_image_free(struct sim_image *image)
{
	node_put(image->root, image->height);
	image->root = NULL;
}

bool sim_image_is_allocated(const struct sim_image *image, uint64_t offset)
{
	return block_to_read(image, offset) != zeros;
}

void sim_image_read(const struct sim_image *image, void *buffer, size_t length, uint64_t offset)
{
	for (size_t done = 0, part; done < length; done += part, offset += part) {
		part = MIN(length - done, SIM_BLOCK - offset % SIM_BLOCK);
		copy((char *)buffer + done, block_to_read(image, offset) + offset % SIM_BLOCK,
		     part);
	}
}

void sim_image_write(struct sim_image *image, const void *buffer, size_t length, uint64_t offset)
{
	for (size_t done = 0, part; done < length; done += part, offset += part) {
		part = MIN(length - done, SIM_BLOCK - offset % SIM_BLOCK);
		copy(block_to_write(image, offset) + offset % SIM_BLOCK,
		     (const char *)buffer + done, part);
	}
}

/* A sum over the blocks that are not zeros, each hashed with its number. */
static uint64_t node_hash(const struct sim_node *node, unsigned height, uint64_t number)
{
	uint64_t sum = 0;

	if (!node)
		return 0;
	if (!height && memcmp(node->bytes, zeros, SIM_BLOCK) != 0)
		return XXH3_64bits_withSeed(node->bytes, SIM_BLOCK, number);
	for (unsigned i = 0; height && i < FANOUT; i++)
		sum += node_hash(node->children[i], height - 1, number * FANOUT + i);
	return sum;
}

uint64_t sim_image_hash(const struct sim_image *image)
{
	return node_hash(image->root, image->height, 0);
}
