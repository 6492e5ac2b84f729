#include "base/nbd/request.h"

#include <stdlib.h>

struct request *request_first(struct cds_list_head *list)
{
	return cds_list_empty(list) ? NULL : cds_list_first_entry(list, struct request, list);
}

void request_move_to_end(struct request *request, struct cds_list_head *list)
{
	cds_list_del(&request->list);
	cds_list_add_tail(&request->list, list);
}

void requests_move_to_front(struct cds_list_head *from, struct cds_list_head *to)
{
	cds_list_splice(from, to);
	CDS_INIT_LIST_HEAD(from);
}

void request_finish(struct request *request, int error)
{
	cds_list_del(&request->list);
	if (request->closure)
		closure_put(request->closure, error);
	free(request->copy);
	free(request);
}

void requests_finish(struct cds_list_head *list, int error)
{
	struct request *request, *next;

	cds_list_for_each_entry_safe(request, next, list, list)
		request_finish(request, error);
}
