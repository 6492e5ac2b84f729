/* A command on its way through a link, and the lists that it waits in. */
#pragma once

#include <urcu/list.h>

#include "base/nbd/link.h"

struct request {
	struct cds_list_head list;
	struct link *link;
	struct link_command command;
	struct closure *closure; /* NULL for the link's own flush, and a write that was answered */
	uint64_t connection;	 /* 0 unless it is urgent */
	void *copy;		 /* of a write, from when it is first sent */
	uint64_t writes_done;	 /* when a write was answered, or a flush was sent */
	int error;
};

/* NULL if the list is empty. */
struct request *request_first(struct cds_list_head *list);

void request_move_to_end(struct request *request, struct cds_list_head *list);
void requests_move_to_front(struct cds_list_head *from, struct cds_list_head *to);

/* Takes it from its list, tells whoever waits for it, and frees it. */
void request_finish(struct request *request, int error);
void requests_finish(struct cds_list_head *list, int error);
