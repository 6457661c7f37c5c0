/* A thread that calls udegi in its last rounds of pthread key destructors is still retired. That may
 * wait until another thread becomes a task, a dump is made, or a waiter looks. */
#include "check.h"
#include "each-kernel.h"

static struct plan {
  int round; /* of destructors, in which the thread makes its last call */
  int is_a_task_before;
  int keeps_the_key;
  udg_key *key;
  atomic_int holding;
  pthread_t thread, waiter;
} plans[] = {{.round = 3}, {.round = 4}, {.round = 3, .is_a_task_before = 1}, {.round = 4, .is_a_task_before = 1}};

#define FOR_EACH_PLAN(plan) for (struct plan *plan = plans; plan < plans + COUNT(plans); plan++)

static pthread_key_t exit_handler;
static _Thread_local int rounds_seen;
static atomic_int may_end;

static void call_in_the_planned_round(void *argument) {
  struct plan *plan = argument;
  if (++rounds_seen < plan->round) {
    CHECK_EQ(pthread_setspecific(exit_handler, plan), 0);
  } else if (plan->keeps_the_key) {
    OK(udg_lock(plan->key));
    plan->holding = 1;
    AWAIT(may_end);
  } else {
    lock_and_unlock(plan->key);
  }
}

static void *follow(void *argument) {
  struct plan *plan = argument;
  if (plan->is_a_task_before) lock_and_unlock(plan->key);
  CHECK_EQ(pthread_setspecific(exit_handler, plan), 0);
  return NULL;
}

/* The pthread key is newer than udegi's, so in each round its destructor runs later. */
static void set_up(int keeps_the_key) {
  udg_key *keys = objects(COUNT(plans) * sizeof *keys);
  OK(udg_set_name("main"));
  CHECK_EQ(pthread_key_create(&exit_handler, call_in_the_planned_round), 0);
  FOR_EACH_PLAN(plan) plan->key = keys++, plan->keeps_the_key = keeps_the_key;
}

/* No dump helps until a plan's threads have ended, and they are more than a software interlock's seats. */
static void tasks_do_not_pile_up(void) {
  enum { FEW = 8 };
  int threads = getenv("SMALL_SIZES") ? 2 * FEW : scaled(500, 250);
  set_up(0);
  FOR_EACH_PLAN(plan) {
    for (int i = 0; i < threads; i++) finish(start(follow, plan));
    CHECK(tasks() <= FEW);
  }
}

static void *inherit(void *key) {
  CHECK_EQ(udg_lock(key), EOWNERDEAD);
  OK(udg_unlock(key));
  return NULL;
}

/* The new thread probably has the dead one's stack and thread-local storage. */
static void a_new_thread_is_told_that_the_holder_died(void) {
  set_up(1);
  may_end = 1;
  FOR_EACH_PLAN(plan) finish(start(follow, plan)), finish(start(inherit, plan->key));
}

static void wait_from_before_the_end(void) {
  set_up(1);
  FOR_EACH_PLAN(plan) {
    plan->thread = start(follow, plan);
    AWAIT(plan->holding);
    plan->waiter = start(inherit, plan->key);
    AWAIT(udg_key_waiters(plan->key) == 1);
  }
  may_end = 1;
  FOR_EACH_PLAN(plan) finish(plan->thread), finish(plan->waiter);
}

static void wait_from_after_the_end(void) {
  set_up(1);
  may_end = 1;
  finish(start(follow, &plans[1]));
  inherit(plans[1].key);
}

static void wait_in_a_shared_kernel(void) { shared_test = wait_from_before_the_end, attach_and_test(); }

/* Side by side, since each may take a second. */
static void a_waiter_is_told_that_the_holder_died_with_no_other_help(void) {
  pid_t jobs[] = {start_job(wait_from_before_the_end), start_job(wait_from_after_the_end),
                  start_job(wait_in_a_shared_kernel)};
  for (size_t i = 0; i < COUNT(jobs); i++) finish_job(jobs[i]);
}

int main(void) {
  RUN_IN_EACH_KERNEL(tasks_do_not_pile_up);
  RUN_IN_EACH_KERNEL(a_new_thread_is_told_that_the_holder_died);
  RUN_FRESH(a_waiter_is_told_that_the_holder_died_with_no_other_help);
}
