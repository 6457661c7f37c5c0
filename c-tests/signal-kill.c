/* A V by a signal handler that has interrupted a section is not lost when its process is killed. */
#include "check.h"
#include "each-kernel.h"
#include "interrupt.h"

static udg_sem *sem;
static int instructions_left;

static void count_down_from_the_add(void) {
  static int has_added;
  has_added |= udg_sem_value(sem) == 1;
  if (has_added && instructions_left-- == 0) raise(SIGKILL);
}

static void v_and_die(void) {
  start_stepping(count_down_from_the_add);
  OK(udg_v(sem));
  raise(SIGKILL);
}

static void die_in_a_handler(void) { interrupt_a_section(v_and_die); }
static void take_a_unit(void) { OK(udg_p(sem)); }

static int is_asleep(pid_t job) {
  char path[64], state;
  snprintf(path, sizeof path, "/proc/%d/stat", job);
  FILE *file = fopen(path, "r");
  CHECK(file != NULL);
  CHECK_EQ(fscanf(file, "%*d (%*[^)]) %c", &state), 1);
  fclose(file);
  return state == 'S';
}

/* No other process calls udegi between the death and the waiter's return. */
static void a_waiter_in_another_process_gets_the_unit(void) {
  static const int delays[] = {0, 1, 10, 30, 60, 100, INT_MAX};
  if (!CAN_STEP || !sections_can_be_interrupted()) return;
  sem = objects(COUNT(delays) * sizeof *sem);
  for (size_t i = 0; i < COUNT(delays); i++, sem++) {
    pid_t waiter = start_job(take_a_unit);
    AWAIT(udg_sem_waiters(sem) == 1 && is_asleep(waiter));
    instructions_left = delays[i];
    int status = status_of(start_job(die_in_a_handler));
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    finish_job(waiter);
    CHECK_EQ(udg_sem_value(sem), 0);
  }
}

int main(void) { RUN_ATTACHED(a_waiter_in_another_process_gets_the_unit); }
