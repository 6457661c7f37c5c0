/* An ANY key is never left with a waiter that a signal handler keeps, as a garbage collector's does. */
#include "actor.h"
#include "each-kernel.h"
#include "states.h"

enum { SUSPENDED = 5 };

static atomic_int suspended, may_go_on;

static void stay(int signal_number) {
  int interrupted = errno;
  (void)signal_number;
  suspended++;
  AWAIT(may_go_on);
  errno = interrupted;
}

static atomic_int thread_id;

static int note_thread(udg_key *key) {
  (void)key;
  thread_id = gettid();
  return 0;
}

static struct actor *queue_and_suspend(key_call *call, udg_key *key) {
  struct actor *waiter = hire("suspended", 0);
  int before = suspended;
  DOES(waiter, note_thread, key);
  QUEUES(waiter, call, key);
  /* Outside the kernel's locks, where a collector's handler would keep more than the waiter. */
  AWAIT(state_of(thread_id) == 'S');
  CHECK_EQ(pthread_kill(waiter->thread, SIGUSR1), 0);
  AWAIT(suspended > before);
  return waiter;
}

static int read_through(udg_key *key) {
  int result = share(key);
  return result != 0 ? result : udg_unlock(key);
}

static void others_go_on(key_call *call) {
  udg_key *key = objects(sizeof *key);
  struct actor *waiters[SUSPENDED], *behind = hire("behind", 0);
  signal(SIGUSR1, stay);
  OK(udg_lock(key));
  for (int i = 0; i < SUSPENDED; i++) waiters[i] = queue_and_suspend(call, key);
  QUEUES(behind, pass_through, key);
  OK(udg_unlock(key));
  GETS(behind);
  for (int i = 0; i < 1000; i++) {
    OK(udg_trylock(key));
    OK(udg_unlock(key));
    OK(pass_through(key));
  }
  CHECK_EQ(udg_key_waiters(key), SUSPENDED);
  may_go_on = 1;
  for (int i = 0; i < SUSPENDED; i++) GETS(waiters[i]), dismiss(waiters[i]);
  dismiss(behind);
}

static void suspended_writers_hold_up_nobody(void) { others_go_on(pass_through); }
static void suspended_readers_hold_up_nobody(void) { others_go_on(read_through); }

static void a_reader_passes_a_suspended_writer(void) {
  udg_key *key = objects(sizeof *key);
  signal(SIGUSR1, stay);
  OK(share(key));
  struct actor *writer = queue_and_suspend(pass_through, key);
  OK(udg_unlock(key));
  OK(read_through(key));
  may_go_on = 1;
  GETS(writer);
  dismiss(writer);
}

int main(void) {
  RUN_IN_EACH_KERNEL(suspended_writers_hold_up_nobody);
  RUN_IN_EACH_KERNEL(suspended_readers_hold_up_nobody);
  RUN_IN_EACH_KERNEL(a_reader_passes_a_suspended_writer);
}
