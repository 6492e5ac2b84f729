#include "cmd/fuse/gate.h"

#include <errno.h>
#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t moved = PTHREAD_COND_INITIALIZER;
static CDS_LIST_HEAD(gates);
static CDS_LIST_HEAD(passages);
static CDS_LIST_HEAD(waiting);
static bool any_changed;

static bool in_use(uint32_t view)
{
	struct passage *passage;

	cds_list_for_each_entry(passage, &passages, link)
		if (cowfs_view(passage->node) == view)
			return true;
	return false;
}

void gate_shut(struct gate *gate, uint32_t view)
{
	*gate = (struct gate){ .view = view, .shut = true };
	pthread_mutex_lock(&lock);
	cds_list_add(&gate->link, &gates);
	while (in_use(view))
		pthread_cond_wait(&moved, &lock);
	pthread_mutex_unlock(&lock);
}

static bool refuses(struct gate *gate, cowfs_node node)
{
	bool changed = node_list_has(&gate->changed, node);

	gate->has_refused |= changed;
	return changed;
}

void gate_open(struct gate *gate)
{
	struct passage *passage;

	node_list_sort(&gate->changed);
	pthread_mutex_lock(&lock);
	gate->shut = false;
	any_changed |= gate->changed.count > 0;
	/* Their threads may not wake before the gate is gone. */
	cds_list_for_each_entry(passage, &waiting, link)
		passage->refused |= refuses(gate, passage->node);
	pthread_cond_broadcast(&moved);
	pthread_mutex_unlock(&lock);
}

void gate_remove(struct gate *gate)
{
	pthread_mutex_lock(&lock);
	cds_list_del(&gate->link);
	pthread_mutex_unlock(&lock);
}

static bool must_wait(struct passage *passage)
{
	struct gate *gate;
	bool shut = false;

	cds_list_for_each_entry(gate, &gates, link) {
		if (gate->shut)
			shut |= gate->view == cowfs_view(passage->node);
		else
			passage->refused |= refuses(gate, passage->node);
	}
	return shut && !passage->refused;
}

int gate_pass(struct passage *passage, cowfs_node node)
{
	*passage = (struct passage){ .node = node };
	pthread_mutex_lock(&lock);
	cds_list_add(&passage->link, &waiting);
	while (must_wait(passage))
		pthread_cond_wait(&moved, &lock);
	cds_list_del(&passage->link);
	if (!passage->refused)
		cds_list_add(&passage->link, &passages);
	passage->after_change = any_changed;
	pthread_mutex_unlock(&lock);
	return passage->refused ? -ESTALE : 0;
}

void gate_leave(struct passage *passage)
{
	pthread_mutex_lock(&lock);
	cds_list_del(&passage->link);
	if (!cds_list_empty(&gates))
		pthread_cond_broadcast(&moved);
	pthread_mutex_unlock(&lock);
}
