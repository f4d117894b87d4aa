#include "round.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* Requests made beforehand must still be within Kerberos's five minutes when they are used. */
enum { MAX_SECONDS = 60, MAX_OPERATIONS = 100 * 1000 * 1000 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

struct round round_begin(double seconds) {
    char line[64];
    puts("ready");
    fflush(stdout);
    REQUIRE(fgets(line, sizeof line, stdin), "the driver left before the round");
    return (struct round){.started = now(), .seconds = seconds};
}

bool round_continues(const struct round *round) {
    return round->operations < MAX_OPERATIONS && now() - round->started < round->seconds;
}

void round_end(const struct round *round) {
    printf("{\"operations\": %ld, \"seconds\": %.9f}\n", round->operations, now() - round->started);
    fflush(stdout);
    while (getchar() != EOF) {
    }
}

double seconds_argument(const char *text) {
    char *end;
    double seconds = strtod(text, &end);
    REQUIRE(!*end && seconds > 0 && seconds <= MAX_SECONDS,
            "a round lasts more than 0 and at most %d seconds, not %s", MAX_SECONDS, text);
    return seconds;
}

int count_argument(const char *text, int most) {
    char *end;
    long count = strtol(text, &end, 10);
    REQUIRE(!*end && count >= 1 && count <= most, "%s is not a number from 1 to %d", text, most);
    return count;
}

void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}
