#include "tests/libcow/reshape_rig.h"

#include "tests/support/require.h"

const struct cowfs_reshape_options plainly;
static uint64_t live_print, snapshot_print;

void rig_start(unsigned members, const unsigned *sizes, struct cowfs_format_options options)
{
	uint64_t bytes[SIM_PARTS_MAX];
	unsigned count = 0;

	for (; sizes[count]; count++)
		bytes[count] = sizes[count] * MIB;

	struct sim_disk *blank = sim_disk_new_split(bytes, count);

	sim_disk_plug(blank, (uint32_t)bit_range(members, count - members), 0);
	fixture_start_on(blank, options);
}

void set_property(const char *path, const char *name, const char *value)
{
	REQUIRE_OK(cowfs_property_set(fs, at(path), &(struct cowfs_setting){ name, value }, 1, 0));
}

void rig_populate(unsigned mib)
{
	cowfs_node large = make(COWFS_ROOT, "large", S_IFREG | 0644);

	for (unsigned i = 0; i < 4 * mib; i++)
		fill(large, i * BUCKET_BYTES, BUCKET_BYTES, (uint8_t)(i + 1));
	perform("mkdir packed; write packed/file x; write gone x; write small x");
	set_property("packed", "compression", "lz4");
	fill(at("packed/file"), 0, 300 * KIB, 'p');
	fill(at("gone"), 0, 300 * KIB, 'g');
	fill(at("small"), 0, 9000, 's');
	cr_assert_eq(
		cowfs_copy_range(fs, large, 0, make(COWFS_ROOT, "twin", S_IFREG | 0644), 0, MIB),
		(int64_t)MIB);
	perform("snapshot . before; rm gone");
	fill(large, 5 * BLOCK_BYTES, 3 * BLOCK_BYTES, 'n');
	rig_remember();
}

void rig_remember(void)
{
	REQUIRE_OK(cowfs_sync(fs));
	live_print = fingerprint("");
	snapshot_print = fingerprint("before:");
}

void rig_verify(void)
{
	cr_assert_eq(fingerprint(""), live_print);
	cr_assert_eq(fingerprint("before:"), snapshot_print);
}

void rig_check(void)
{
	plug_members();
	fixture_reopen_without(sim_disk_parts(disk).unplugged);
	fixture_check();
}

const char *part_name(unsigned part)
{
	static char names[SIM_PARTS_MAX][32];

	snprintf(names[part], sizeof(names[part]), "simulated part %u", part);
	return names[part];
}

/* Its path is NULL if it is no member. */
struct cowfs_device_status status_of(unsigned part)
{
	struct cowfs_device_status status;

	for (unsigned i = 0; !cowfs_device_status(fs, i, &status); i++)
		if (!strcmp(status.path, part_name(part)))
			return status;
	return (struct cowfs_device_status){ 0 };
}

void plug_members(void)
{
	uint32_t unplugged = 0;

	for (unsigned part = 0; part < sim_disk_parts(disk).count; part++) {
		unsigned member = 0;

		while (member < MEMBERS_MAX &&
		       !(bit_test(fs->pool.active, member) &&
			 !strcmp(pool_device(&fs->pool, member)->name, part_name(part))))
			member++;
		unplugged |= member == MEMBERS_MAX ? 1u << part : 0;
	}
	sim_disk_plug(disk, unplugged, 0);
}

int add_part(const char *old, unsigned part, const struct cowfs_reshape_options *options)
{
	int ret = fs_add_device(fs, old, sim_disk_open_part(disk, part, false), options);

	plug_members();
	return ret;
}

int remove_part(unsigned part)
{
	int ret = cowfs_device_remove(fs, part_name(part), &plainly);

	plug_members();
	return ret;
}
