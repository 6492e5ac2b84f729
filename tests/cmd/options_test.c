#include <criterion/criterion.h>
#include <errno.h>

#include "base/error.h"
#include "cmd/help.h"

TestSuite(options, .timeout = 60);

static const struct option_spec specs[] = {
	{ "force", 'f', NULL, "" },
	{ "size", 's', "SIZE", "" },
	{ "label", 0, "LABEL", "" },
	{ 0 },
};

#define WORDS(...)                                                                                 \
	ARRAY_SIZE(((const char *[]){ __VA_ARGS__ })), (char **)(const char *[])                   \
	{                                                                                          \
		__VA_ARGS__                                                                        \
	}

Test(options, may_come_anywhere_before_two_dashes)
{
	struct arguments args;

	cr_assert_eq(arguments_parse(specs, WORDS("a", "--label", "-x", "-", "-f", "--", "--size"),
				     &args),
		     0);
	cr_assert_eq(args.count, 3);
	cr_assert_str_eq(args.operands[0], "a");
	cr_assert_str_eq(args.operands[1], "-");
	cr_assert_str_eq(args.operands[2], "--size");
	cr_assert_str_eq(option_value(&args, "label"), "-x");
	cr_assert(option_given(&args, "force") && !option_given(&args, "size"));
	arguments_free(&args);
}

Test(options, take_attached_values_and_the_last_counts)
{
	struct arguments args;
	uint64_t size = 0;

	cr_assert_eq(arguments_parse(specs, WORDS("--size=1K", "--label=a=b", "-fs2K"), &args), 0);
	cr_assert_eq(option_size(&args, "size", &size), 0);
	cr_assert_eq(size, 2048);
	cr_assert_str_eq(option_value(&args, "label"), "a=b");
	cr_assert(option_given(&args, "force"));
	arguments_free(&args);
}

Test(options, a_mistake_says_what_was_wrong)
{
	static const char *const cases[][2] = {
		{ "--forc", "unknown option --forc (did you mean --force?)" },
		{ "--zzz=1", "unknown option --zzz" },
		{ "-f\n", "unknown option -\\n" },
		{ "--force=yes", "--force takes no value" },
		{ "-s", "--size needs a value, SIZE" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct arguments args;

		cr_assert_eq(arguments_parse(specs, WORDS("a", cases[i][0]), &args), -EINVAL);
		cr_assert_str_eq(error_message(-EINVAL), cases[i][1]);
	}
}

Test(options, a_mistyped_command_finds_the_one_meant)
{
	cr_assert_eq(help_suggest("fromat"), &format_command);
	cr_assert_eq(help_suggest("unmount"), &umount_command);
	cr_assert_eq(help_suggest("stat"), &status_command);
	cr_assert_eq(help_suggest("mkfs"), &format_command);
	cr_assert_eq(help_suggest("snapshots lsit"), &snapshot_list_command);
	cr_assert_null(help_suggest("elephant"));
	cr_assert_null(help_suggest(""));
}

Test(options, every_command_is_described_and_says_who_may_run_it)
{
	for (const struct command *const *row = commands; *row; row++) {
		const struct command *command = *row;

		cr_assert_eq(command_find(command->name), command);
		cr_assert(command->run && command->summary && command->operands);
		cr_assert_not_null(strstr(command->example, command->name));
		cr_assert_eq(!command->serve, command->access == ACCESS_NOBODY, "%s",
			     command->name);
	}
}
