/* Running part of a test in a child process. Include check.h first. */
#ifndef CHILD_H
#define CHILD_H

#include <sys/wait.h>

/* Forks, and fails unless `body` passes in the child, which has a watchdog of its own. */
static inline void in_child(void (*body)(void)) {
  int status;
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0) {
    alarm(WATCHDOG_SECONDS / 2);
    body();
    _exit(0);
  }
  CHECK_EQ(waitpid(child, &status, 0), child);
  CHECK_EQ(status, 0);
}

#endif
