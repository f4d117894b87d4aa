/* One measured round, in the protocol that drive() in measure.py describes. */
#pragma once

#include <stdbool.h>

struct round {
    double started;
    double seconds;
    long operations;
};

/* Says that the set-up is over, and waits for the word to go. */
struct round round_begin(double seconds);
bool round_continues(const struct round *round);
/* Reports, and waits until the driver has read the clocks. What follows is not billed. */
void round_end(const struct round *round);

double seconds_argument(const char *text);
int count_argument(const char *text, int most);

/* Ends the program with the message unless the condition holds. */
#define REQUIRE(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
