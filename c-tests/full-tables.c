/* A shared kernel whose tables are full says so, and works again once there is room. */
#include "check.h"
#include "jobs.h"

enum { MOST_TASKS = 16384 };

static struct area {
  udg_key key;
  atomic_int arrivals;
} *area;

static void attach(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
}

static uint32_t never_runs(void *unused) { return (void)unused, abort(), 0; }

static void fill_the_task_table(void) {
  static udg_key gate;
  udg_fork_attr behind_the_gate = {.keys = &(udg_key *){&gate}, .key_count = 1};
  int forked = 0, result;
  OK(udg_lock(&gate));
  while ((result = udg_fork_with(never_runs, NULL, NULL, &behind_the_gate)) == 0) forked++;
  CHECK_EQ(result, EAGAIN);
  ERROR_SAYS("16,384 tasks");
  /* The others are this task, the dispatcher and the tester. */
  CHECK_EQ(forked, MOST_TASKS - 3);
  area->arrivals = 1;
  idle();
}

static void *be_refused(void *unused) {
  CHECK_EQ(udg_lock(&area->key), EAGAIN);
  ERROR_SAYS("16,384 tasks");
  return unused;
}

static void the_slots_of_a_dead_process_are_to_be_had(void) {
  attach();
  pid_t job = start_job(fill_the_task_table);
  AWAIT((CHECK_EQ(waitpid(job, NULL, WNOHANG), 0), area->arrivals));
  finish(start(be_refused, NULL));
  kill_job(job);
  finish(start(lock_and_unlock, &area->key));
  CHECK_EQ(tasks(), 1);
}

int main(void) {
  RUN_FRESH(the_slots_of_a_dead_process_are_to_be_had);
}
