/* A signal handler forks at an exact point of a call, and the child of a private kernel returns into
 * that call. */
#include "check.h"
#include "interrupt.h"
#include "jobs.h"

static volatile sig_atomic_t is_the_child, forks;

static void fork_and_reap(void) {
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    is_the_child = 1;
    stop_stepping();
  } else {
    finish_job(child);
    forks++;
  }
}

static udg_sem fifo;

static void *take_two_units(void *unused) {
  OK(udg_sem_apply(&(udg_sem_step){&fifo, -2, 0}, 1, UDG_FOREVER));
  return unused;
}

static void the_child_does_not_queue_behind_a_thread_that_it_left_behind(void) {
  if (!sections_can_be_interrupted()) return;
  OK(udg_sem_init(&fifo, 1, &(udg_sem_attr){.queue = UDG_QUEUE_FIFO}));
  pthread_t first = start(take_two_units, NULL);
  AWAIT(udg_sem_waiters(&fifo) == 1);
  interrupt_a_section(fork_and_reap);
  if (is_the_child) {
    OK(udg_p(&fifo));
    CHECK_EQ(udg_sem_waiters(&fifo), 0);
    _exit(0);
  }
  CHECK_EQ(forks, 1);
  OK(udg_v(&fifo));
  finish(first);
}

/* A call that is about to fail sweeps for ended threads, if none has for 10 ms by the coarse clock. */
static void await_a_due_sweep(void) {
  struct timespec tick;
  CHECK_EQ(clock_getres(CLOCK_MONOTONIC_COARSE, &tick), 0);
  int64_t due = now() + 10 * MILLISECOND + 2 * tick.tv_nsec;
  AWAIT(now() > due);
}

static void fork_at_every_third_instruction(void) {
  static int instructions;
  if (++instructions % 3 == 0) fork_and_reap();
}

/* Here and below the call is made once beforehand, so that the loader is not stepped through. */
static void the_child_keeps_its_task_when_the_call_was_sweeping(void) {
  static udg_key mine, busy;
  struct holder holder;
  if (!CAN_STEP) return;
  OK(udg_lock(&mine));
  start_holding(&holder, &busy);
  AWAIT(has_waiter(&holder.release));
  FAILS(udg_trylock(&busy), EBUSY);
  await_a_due_sweep();
  start_stepping(fork_at_every_third_instruction);
  int result = udg_trylock(&busy);
  stop_stepping();
  /* The holder has died in the child, which may be in time for this call. */
  if (!is_the_child || result != EOWNERDEAD) CHECK_EQ(result, EBUSY);
  OK(udg_unlock(&mine));
  if (is_the_child) {
    if (result == EBUSY) CHECK_EQ(udg_trylock(&busy), EOWNERDEAD);
    OK(udg_unlock(&busy));
    _exit(0);
  }
  CHECK(forks > 0);
  stop_holding(&holder);
}

static _Thread_local int stays_in_fork;
static atomic_int is_in_fork;

static void stay_in_fork(void) {
  if (!stays_in_fork) return;
  is_in_fork = 1;
  idle();
}

/* Registered before udegi's handlers, it runs after the one that precedes a fork. */
static void register_first(void) { pthread_atfork(stay_in_fork, NULL, NULL); }
__attribute__((section(".preinit_array"), used)) static void (*const at_start)(void) = register_first;

static void *begin_to_fork(void *unused) {
  stays_in_fork = 1;
  CHECK(fork() >= 0);
  return unused;
}

static void the_child_works_on_when_another_thread_was_inside_fork(void) {
  udg_resource file = own_resource("payroll", UDG_EXCLUSIVE);
  if (!CAN_STEP) return;
  start(begin_to_fork, NULL);
  AWAIT(is_in_fork);
  OK(udg_enq(&file, 1, UDG_FOREVER));
  OK(udg_deq(&file, 1));
  start_stepping(fork_and_reap);
  int result = udg_enq(&file, 1, UDG_FOREVER);
  stop_stepping();
  CHECK_EQ(result, 0);
  OK(udg_deq(&file, 1));
  if (is_the_child) _exit(0);
  CHECK(forks > 0);
}

int main(void) {
  RUN_FRESH(the_child_does_not_queue_behind_a_thread_that_it_left_behind);
  RUN_FRESH(the_child_keeps_its_task_when_the_call_was_sweeping);
  RUN_FRESH(the_child_works_on_when_another_thread_was_inside_fork);
}
