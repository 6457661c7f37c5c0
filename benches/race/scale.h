/* Probes that run a load at one size and at ten times that size, and give the factor between the
 * two costs. Linear growth gives 10, and growth with the square gives 100. */
#ifndef SCALE_H
#define SCALE_H
#include "harness.h"

/* Returns the CPU time of the calls that it measures, in nanoseconds. */
typedef uint64_t scalable_load(unsigned size, unsigned variant);

/* `things` says what the size counts. */
struct reading compare_sizes(scalable_load *load, unsigned variant, unsigned size, const char *things);

static inline uint64_t own_cpu_ns(void) { return clock_ns(CLOCK_THREAD_CPUTIME_ID); }

#define AWAIT(condition) \
  while (!(condition)) sleep_ns(MILLISECOND / 5)

#endif
