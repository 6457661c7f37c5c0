/* Tells a hang from a slow machine, from outside the processes that it watches. */
#ifndef WATCHDOG_H
#define WATCHDOG_H

#include "ledger.h"

struct watchdog {
  int patience_ms;
  long steps;          /* of all tasks, at the last look */
  int64_t last_look;
  long idle_ms;        /* since a task last took a step */
  long first_cpu_ms;   /* or -1 */
};

struct watchdog new_watchdog(int patience_seconds);
/* Call it often. `groups` has MOST_MEMBERS process groups, with 0 for none. */
bool finds_hang(struct watchdog *watchdog, const pid_t *groups);

#endif
