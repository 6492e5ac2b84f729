#include "format/snapshot.h"

#include <inttypes.h>

#include "base/text.h"
#include "format/names.h"

bool snapshot_id_valid(uint64_t id)
{
	return id_branch(id) < BRANCH_NUMBERS && id != id_branch_start(id) &&
		id != id_branch_end(id);
}

static bool inode_number_valid(uint64_t inode)
{
	return inode & INODE_NUMBER_MASK && inode_family(inode) < BRANCH_NUMBERS;
}

const char *branch_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct branch_value *branch = key->value;
	uint32_t number = (uint32_t)key->pos.offset;

	if (!bpos_equal(key->pos, BRANCH_POS(number)) || number >= BRANCH_NUMBERS)
		return "branch at a wrong position";
	if (branch->fork && (!snapshot_id_valid(branch->fork) || id_branch(branch->fork) >= number))
		return "branch has a wrong fork";
	if (branch->fork ? !inode_number_valid(branch->root) : branch->root != family_root(number))
		return "branch has a wrong root";
	if (branch->fork ?
		    branch->inode_limit != 0 :
		    branch->inode_limit <= ROOT_INODE || branch->inode_limit > INODE_NUMBER_MASK)
		return "branch has a wrong inode limit";
	return NULL;
}

void branch_print(FILE *out, const struct bkey *key)
{
	const struct branch_value *branch = key->value;

	fprintf(out, " root=%" PRIu64, branch->root);
	if (branch->fork)
		fprintf(out, " fork=%" PRIu64, branch->fork);
	else
		fprintf(out, " inode_limit=%" PRIu64, branch->inode_limit);
}

static const char *view_validate(const struct bkey *key, unsigned flags)
{
	const struct view_value *view = key->value;

	if (!bpos_equal(key->pos, VIEW_POS(key->pos.offset)) || key->pos.offset >= VIEW_NUMBERS)
		return "view at a wrong position";
	if (!snapshot_id_valid(view->id))
		return "view has a wrong snapshot ID";
	if (!inode_number_valid(view->root))
		return "view has a wrong root";
	if (!view->serial ||
	    (view->serial | view->source | view->forked_at | view->within) > INT64_MAX ||
	    (view->serial == ROOT_SERIAL) != !key->pos.offset || view->source == view->serial)
		return "view has a wrong serial";
	if (view->within == view->serial ||
	    (view->within ? !inode_number_valid(view->stub) : view->stub != 0))
		return "view covers a wrong directory";
	if (view->state > VIEW_REAPING || view->flags & ~flags)
		return "unknown kind of view";
	return timestamp_valid(view->created) ? NULL : "view has a wrong time";
}

const char *subvolume_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct view_value *view = key->value;
	bool is_temporary = view->flags & VIEW_TEMPORARY;

	if (view->name_length)
		return "subvolume has a name of its own";
	if (!key->pos.offset &&
	    (view->root != ROOT_INODE || view->within || view->state || is_temporary))
		return "wrong root subvolume";
	if (key->pos.offset && is_temporary == !!view->within)
		return "subvolume has a wrong parent";
	return view_validate(key,
			     VIEW_DEFAULT | VIEW_TEMPORARY | VIEW_ADOPTING |
				     (is_temporary ? VIEW_INCOMING : 0));
}

bool snapshot_name_valid(const char *name, size_t length)
{
	return file_name_valid(name, length) && !memchr(name, '@', length);
}

const char *snapshot_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct view_value *view = key->value;
	size_t text = key->size - sizeof(*view);

	if (!key->pos.offset || !view->source || view->forked_at || view->within > view->serial)
		return "snapshot has a wrong number or subvolume";
	if (view->name_length >= text || !snapshot_name_valid(view_text(view), view->name_length))
		return "snapshot has a wrong name";
	if (view_text(view)[view->name_length] != '/' || memchr(view_text(view), 0, text) ||
	    text - view->name_length > SNAPSHOT_PATH_MAX)
		return "snapshot has a wrong path";
	return view_validate(
		key, VIEW_HELD | VIEW_AUTOMATIC | VIEW_SHELTERED | VIEW_RECEIVED | VIEW_BOOKMARK);
}

static void print_text(FILE *out, const char *field, const char *text, size_t length)
{
	fprintf(out, " %s=\"", field);
	text_print(out, text, length);
	fputc('"', out);
}

void view_print(FILE *out, const struct bkey *key)
{
	static const char *const states[] = { "present", "deleted", "reaping" };
	const struct view_value *view = key->value;

	if (view->name_length) {
		print_text(out, "name", view_text(view), view->name_length);
		print_text(out, "path", view_text(view) + view->name_length,
			   key->size - sizeof(*view) - view->name_length);
	}
	fprintf(out, " state=%s id=%" PRIu64 " root=%" PRIu64 " serial=%" PRIu64 " flags=%#x",
		states[view->state], view->id, view->root, view->serial, view->flags);
	if (view->source)
		fprintf(out, " source=%" PRIu64, view->source);
	if (view->forked_at)
		fprintf(out, " forked_at=%" PRIu64, view->forked_at);
	if (view->within)
		fprintf(out, " within=%" PRIu64 " stub=%" PRIu64, view->within, view->stub);
	fputs(" created=", out);
	timestamp_print(out, view->created);
}
