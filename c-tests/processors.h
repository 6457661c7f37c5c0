/* Puts two processes on different processors, for races that take both at once. Include check.h first. */
#ifndef PROCESSORS_H
#define PROCESSORS_H

#include <sched.h>

/* An errand. Keeps the thread, and those that it starts, on the first processor that it may use, or with
 * an argument on the last. */
static inline int pin(const void *takes_last) {
  cpu_set_t set;
  int chosen = -1;
  CHECK_EQ(sched_getaffinity(0, sizeof set, &set), 0);
  for (int processor = 0; processor < CPU_SETSIZE; processor++)
    if (CPU_ISSET(processor, &set) && (chosen < 0 || takes_last)) chosen = processor;
  CPU_ZERO(&set);
  CPU_SET(chosen, &set);
  return sched_setaffinity(0, sizeof set, &set);
}

#endif
