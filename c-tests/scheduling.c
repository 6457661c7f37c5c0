/* Whose policy, nice value and affinity forked tasks and the library's threads have. */
#include "check.h"
#include "jobs.h"
#include "scheduling.h"

#define HOUR (3600000 * MILLISECOND)

static struct scheduling usual;
static udg_key held;
static udg_ecb *event;

static uint32_t nothing(void *unused) { return (void)unused, 0; }

/* Leaves the timers' thread and the dispatcher with work, and the relay just started. */
static void use_every_service(void) {
  static udg_ecb never;
  udg_key *keys[] = {&held};
  struct pollfd none = {-1, 0, 0};
  OK(udg_timer_start(&never, 0, HOUR, 0, NULL));
  OK(udg_fork_with(nothing, NULL, NULL, &(udg_fork_attr){.keys = keys, .key_count = 1}));
  FAILS(udg_wait_poll(&event, 1, &none, 1, MILLISECOND), ETIMEDOUT);
}

static void *work_in_the_background(void *unused) {
  CHECK_EQ(setpriority(PRIO_PROCESS, 0, 19), 0);
  CHECK_EQ(set_policy(SCHED_BATCH, 0), 0);
  CHECK(helpers_have(scheduling_of(0)));
  stay_on_this_cpu();
  use_every_service();
  for (int waits = 0; waits < 2; waits++) CHECK(alike(scheduling_of_task(waits), scheduling_of(0)));
  return unused;
}

static void let_a_background_thread_go_first(void) {
  OK(udg_attach("k"));
  event = common("event", sizeof *event);
  OK(udg_lock(&held));
  finish(start(work_in_the_background, NULL));
}

static void await_usual_services(void) {
  AWAIT_THREAD("udegi timers", usual);
  AWAIT_THREAD("udegi dispatch", usual);
  AWAIT_THREAD("udegi relay", usual);
}

static void tasks_and_helpers_are_scheduled_as_their_callers(void) {
  let_a_background_thread_go_first();
  for (int waits = 0; waits < 2; waits++) CHECK(alike(scheduling_of_task(waits), usual));
  CHECK(helpers_have(usual));
}

static void that_needs_no_privilege(void) {
  drop_capabilities();
  tasks_and_helpers_are_scheduled_as_their_callers();
}

static void services_are_scheduled_as_the_main_thread(void) {
  let_a_background_thread_go_first();
  await_usual_services();
}

static void without_privilege_a_better_client_starts_successors(void) {
  udg_ecb tick = 0, done = 0;
  udg_key *keys[] = {&held};
  drop_capabilities();
  let_a_background_thread_go_first();
  use_every_service();
  await_usual_services();
  OK(udg_timer_start(&tick, 0, MILLISECOND, 0, NULL));
  OK(udg_wait(&tick));
  /* The first dispatcher still starts the task that it has. */
  OK(udg_fork_with(nothing, NULL, &done, &(udg_fork_attr){.keys = keys, .key_count = 1}));
  OK(udg_unlock(&held));
  OK(udg_wait(&done));
  AWAIT(udg_key_waiters(&held) == 0);
}

int main(void) {
  usual = scheduling_of(0);
  RUN_FRESH(tasks_and_helpers_are_scheduled_as_their_callers);
  RUN_FRESH(that_needs_no_privilege);
  if (has_cap_sys_nice()) RUN_FRESH(services_are_scheduled_as_the_main_thread);
  RUN_FRESH(without_privilege_a_better_client_starts_successors);
}
