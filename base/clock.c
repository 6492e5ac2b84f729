#include "base/clock.h"

static struct timespec (*replacement)(void);

struct timespec wall_clock(void)
{
	struct timespec now;

	if (replacement)
		return replacement();
	clock_gettime(CLOCK_REALTIME, &now);
	return now;
}

void wall_clock_replace(struct timespec (*read)(void))
{
	replacement = read;
}
