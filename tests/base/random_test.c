#include <criterion/criterion.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/random.h"

TestSuite(random, .timeout = 60);

Test(random, a_seed_makes_it_repeat)
{
	uint64_t drawn[3][3];

	for (unsigned run = 0; run < 3; run++) {
		random_seed(run / 2);
		random_bytes(&drawn[run][0], sizeof(uint64_t));
		drawn[run][1] = random_u64();
		drawn[run][2] = random_u64();
	}
	cr_assert_arr_eq(drawn[0], drawn[1], sizeof(drawn[0]));
	cr_assert_neq(drawn[0][1], drawn[0][2]);
	cr_assert_neq(drawn[0][0], drawn[2][0]);
}

Test(random, a_child_does_not_repeat_its_parent)
{
	uint64_t before = random_u64(), childs;
	int ends[2];

	cr_assert_eq(pipe(ends), 0);

	pid_t child = fork();
	uint64_t next = random_u64();

	if (child == 0)
		_exit(write(ends[1], &next, sizeof(next)) < 0);
	cr_assert_eq(read(ends[0], &childs, sizeof(childs)), sizeof(childs));
	waitpid(child, NULL, 0);
	cr_assert_neq(next, before);
	cr_assert_neq(next, childs);
}
