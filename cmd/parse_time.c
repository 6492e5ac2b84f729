/* TIME and DURATION, as commands and .cowfs/at take them. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/text.h"
#include "cmd/parse.h"

enum {
	MINUTE = 60,
	HOUR = 60 * MINUTE,
	DAY = 24 * HOUR,
	COUNT_DIGITS_MAX = 12,
	NANOSECOND_LAST = 999999999,
};

static const struct {
	const char *letter, *abbreviation, *word;
	int64_t seconds;
} units[] = {
	{ "s", "sec", "second", 1 },
	{ "m", "min", "minute", MINUTE },
	{ "h", "hr", "hour", HOUR },
	{ "d", "d", "day", DAY },
	{ "w", "wk", "week", (int64_t)7 * DAY },
};

/* Each take_ function moves *text past what it recognizes. */
static bool take(const char **text, const char *word)
{
	bool found = !strncasecmp(*text, word, strlen(word));

	if (found)
		*text += strlen(word);
	return found;
}

static bool take_digits(const char **text, size_t least, size_t most, int64_t *value)
{
	size_t count = 0;

	for (*value = 0; count < most && isdigit((unsigned char)**text); count++)
		*value = *value * 10 + (*(*text)++ - '0');
	return count >= least;
}

static bool take_field(const char **text, size_t digits, int max, int *field)
{
	int64_t value;
	bool found = take_digits(text, digits, digits, &value);

	*field = (int)value;
	return found && value <= max;
}

/* The digits that are not given count as nines; see parse_time(). */
static bool take_fraction(const char **text, long *nanoseconds)
{
	*nanoseconds = NANOSECOND_LAST;
	if (!take(text, "."))
		return true;

	const char *first = *text;

	for (long weight = NS_PER_SECOND / 10; isdigit((unsigned char)**text); weight /= 10)
		*nanoseconds -= ('9' - *(*text)++) * weight;
	return *text > first;
}

static bool parse_epoch(const char *text, struct timespec *time)
{
	int64_t seconds;

	if (!take(&text, "@") || !take_digits(&text, 1, COUNT_DIGITS_MAX, &seconds))
		return false;
	time->tv_sec = seconds;
	return take_fraction(&text, &time->tv_nsec) && !*text;
}

/* A count and a unit. */
static bool take_span(const char **text, int64_t *seconds)
{
	if (!take_digits(text, 1, COUNT_DIGITS_MAX, seconds))
		return false;
	take(text, " ");
	for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
		if (take(text, units[i].word) || take(text, units[i].abbreviation))
			take(text, "s");
		else if (!take(text, units[i].letter))
			continue;
		*seconds *= units[i].seconds;
		return true;
	}
	return false;
}

int parse_duration(const char *text, uint32_t *seconds)
{
	const char *rest = text;
	int64_t total, span;
	bool valid = take_digits(&rest, 1, COUNT_DIGITS_MAX, &total);

	if (valid && *rest) {
		for (rest = text, total = 0; valid && *rest && total <= UINT32_MAX; total += span)
			valid = take_span(&rest, &span);
	}
	if (!valid || total < 1 || total > UINT32_MAX)
		return error_set(
			-EINVAL,
			"\"%s\" is no duration: use a second or more, such as 10s, 5m, 1h30m, 2d or 1w",
			TEXT(text));
	*seconds = (uint32_t)total;
	return 0;
}

static bool parse_relative(const char *text, struct timespec now, struct timespec *time)
{
	int64_t seconds;

	*time = now;
	if (!strcasecmp(text, "now"))
		return true;
	if (!strcasecmp(text, "yesterday"))
		text = "1 day ago";
	if (!take_span(&text, &seconds))
		return false;
	time->tv_sec -= seconds;
	return !strcasecmp(text, " ago");
}

static bool take_date(const char **text, struct tm *parts)
{
	if (!take_field(text, 4, 9999, &parts->tm_year) || !take(text, "-") ||
	    !take_field(text, 2, 12, &parts->tm_mon) || !take(text, "-") ||
	    !take_field(text, 2, 31, &parts->tm_mday))
		return false;
	parts->tm_year -= 1900;
	parts->tm_mon--;

	/* A day that the month does not have would be carried into another. */
	struct tm normal = *parts;

	timegm(&normal);
	return parts->tm_mon >= 0 && normal.tm_mon == parts->tm_mon;
}

static bool take_clock(const char **text, struct tm *parts, long *nanoseconds)
{
	if (!take_field(text, 2, 23, &parts->tm_hour) || !take(text, ":") ||
	    !take_field(text, 2, 59, &parts->tm_min))
		return false;
	return !take(text, ":") ||
		(take_field(text, 2, 60, &parts->tm_sec) && take_fraction(text, nanoseconds));
}

static bool parse_zone(const char *text, int *seconds_east)
{
	int hours, minutes = 0;

	take(&text, " ");
	*seconds_east = 0;
	if (take(&text, "Z") || take(&text, "UTC"))
		return !*text;

	int sign = take(&text, "-") ? -1 : take(&text, "+");

	if (!sign || !take_field(&text, 2, 23, &hours))
		return false;
	if ((take(&text, ":") || *text) && !take_field(&text, 2, 59, &minutes))
		return false;
	*seconds_east = sign * (hours * HOUR + minutes * MINUTE);
	return !*text;
}

static bool parse_calendar(const char *text, struct timespec *time)
{
	struct tm parts = { .tm_isdst = -1 };
	int seconds_east;

	time->tv_nsec = NANOSECOND_LAST;
	if (!take_date(&text, &parts))
		return false;
	if ((take(&text, "T") || take(&text, " ")) && !take_clock(&text, &parts, &time->tv_nsec))
		return false;
	if (!*text) {
		time->tv_sec = mktime(&parts);
		return true;
	}
	if (!parse_zone(text, &seconds_east))
		return false;
	time->tv_sec = timegm(&parts) - seconds_east;
	return true;
}

int parse_time(const char *text, struct timespec now, struct timespec *time)
{
	if (parse_epoch(text, time) || parse_calendar(text, time) ||
	    parse_relative(text, now, time))
		return 0;
	return error_set(-EINVAL,
			 "\"%s\" is not a time such as 2026-12-21, \"2026-12-21 14:05:09\", "
			 "2026-12-21T14:05:09Z, @1797861909, \"10m ago\" or yesterday",
			 TEXT(text));
}
