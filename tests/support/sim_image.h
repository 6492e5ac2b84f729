/*
 * The contents of a simulated disk: a radix tree of blocks whose nodes are shared between copies.
 * An image needs its user's lock; different images need none, whatever they share.
 */
#pragma once

#include "base/util.h"

enum {
	SIM_BLOCK = 4096
};

struct sim_node;

struct sim_image {
	struct sim_node *root;
	unsigned height;
	uint64_t blocks; /* that are allocated */
};

/* Zeroed memory, or the end of the program. */
void *sim_alloc(size_t size);

struct sim_image sim_image_new(uint64_t size);
struct sim_image sim_image_copy(const struct sim_image *image);
void sim_image_free(struct sim_image *image);

bool sim_image_is_allocated(const struct sim_image *image, uint64_t offset);
void sim_image_read(const struct sim_image *image, void *buffer, size_t length, uint64_t offset);
void sim_image_write(struct sim_image *image, const void *buffer, size_t length, uint64_t offset);
uint64_t sim_image_hash(const struct sim_image *image);
