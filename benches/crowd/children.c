/* Starts a trial's processes, and tells when they are ready, asleep or have failed. */
#include "children.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "locks.h"

/* Waits for a condition that a failed child would never make true. */
#define AWAIT_CHILDREN(condition) \
  while (check_children(), !(condition)) sleep_ns(MILLISECOND / 5)

struct start {
  pid_t parent;
  void (*run)(unsigned);
  unsigned index;
};

static void *enter_child(void *arg) {
  const struct start *start = arg;
  /* A parent that died before the child asked for its death signal sends none. */
  if (getppid() == start->parent) start->run(start->index);
  return NULL;
}

pid_t start_child(void (*run)(unsigned), unsigned index) {
  return start_process(enter_child, &(struct start){getpid(), run, index});
}

void check_children(void) {
  for (int status; waitpid(-1, &status, WNOHANG) > 0;)
    if (status) fail("a child failed: %s", WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it exited with an error");
}

static atomic_bool *idle_child_ready;

static void stay_idle(unsigned holds) {
  join_kernel();
  if (holds) MUST(hold_lock(0));
  *idle_child_ready = true;
  for (;;) pause();
}

pid_t start_idle_child(bool holds) {
  if (!idle_child_ready) idle_child_ready = allocate_shared(sizeof *idle_child_ready);
  *idle_child_ready = false;
  pid_t child = start_child(stay_idle, holds);
  AWAIT_CHILDREN(*idle_child_ready);
  return child;
}

void start_idle_children(unsigned count) {
  while (count--) start_idle_child(false);
}

/* What the next child of start_waiter inherits. */
static struct waiter *next_waiter;
static void (*next_run)(unsigned);

static void wait_when_told(unsigned index) {
  join_kernel();
  next_waiter->ready = true;
  while (sem_wait(&next_waiter->go)) continue;
  next_waiter->calling = true;
  next_run(index);
}

void start_waiter(struct waiter *waiter, void (*run)(unsigned), unsigned index) {
  waiter->ready = waiter->calling = false;
  MUST(sem_init(&waiter->go, 1, 0));
  next_waiter = waiter, next_run = run;
  pid_t process = start_child(wait_when_told, index);
  waiter->process = process;
  AWAIT_CHILDREN(waiter->ready);
}

void let_wait(struct waiter *waiter) { MUST(sem_post(&waiter->go)); }

static bool is_asleep(pid_t process) {
  char path[32], state = 0;
  snprintf(path, sizeof path, "/proc/%d/stat", process);
  FILE *file = fopen(path, "r");
  if (!file || fscanf(file, "%*d (%*[^)]) %c", &state) != 1) fail("cannot read %s", path);
  fclose(file);
  return state == 'S';
}

static bool is_in_futex(pid_t process) {
  char path[32];
  int call = -1;
  snprintf(path, sizeof path, "/proc/%d/syscall", process);
  FILE *file = fopen(path, "r");
  if (!file) return false;
  bool is_read = fscanf(file, "%d", &call) == 1;
  fclose(file);
  return is_read && call == SYS_futex;
}

/* Neither ENQ nor flock has a call that counts waiters, so this asks Linux, for every kind. */
void await_asleep(struct waiter *waiter) {
  AWAIT_CHILDREN(waiter->calling && is_asleep(waiter->process));
  /* That may be a short sleep for one of the kernel's locks, on the way to the queue. */
  if (is_in_futex(waiter->process)) usleep(5000);
  AWAIT_CHILDREN(is_asleep(waiter->process));
}
