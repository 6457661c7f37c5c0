/* An ANY key is never left with a waiter that a signal handler keeps, as a garbage collector's does. */
#include "actor.h"
#include "each-kernel.h"
#include "states.h"

enum { SUSPENDED = 70 };

static atomic_int signals, suspended, may_go_on;

static int has_ended_a_sleep(const ucontext_t *context) {
#if defined __x86_64__
  return context->uc_mcontext.gregs[REG_RAX] == -EINTR;
#elif defined __aarch64__
  return (long)context->uc_mcontext.regs[0] == -EINTR;
#else
  return context != NULL;
#endif
}

/* Inside one of the kernel's locks it would keep more than the waiter, so it stays only in a sleep. */
static void stay(int signal_number, siginfo_t *info, void *context) {
  int interrupted = errno, stays = has_ended_a_sleep(context);
  (void)signal_number, (void)info;
  suspended += stays;
  signals++;
  while (stays && !may_go_on) nanosleep(&(struct timespec){0, 5 * MILLISECOND}, NULL);
  errno = interrupted;
}

static void suspend(struct actor *actor) {
  CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = stay, .sa_flags = SA_SIGINFO}, NULL), 0);
  for (int before = suspended, sent = signals; suspended == before;) {
    CHECK_EQ(pthread_kill(actor->thread, SIGUSR1), 0);
    sent++;
    AWAIT(signals == sent);
  }
}

static atomic_int thread_id;

static int note_thread(udg_key *key) {
  (void)key;
  thread_id = gettid();
  return 0;
}

static struct actor *queue_and_suspend(key_call *call, udg_key *key) {
  struct actor *waiter = hire("suspended", 0);
  QUEUES(waiter, call, key);
  suspend(waiter);
  return waiter;
}

static int read_through(udg_key *key) {
  int result = share(key);
  return result != 0 ? result : udg_unlock(key);
}

static int write_under_next(udg_key *key) {
  OK(udg_lock(key + 1));
  int result = pass_through(key);
  OK(udg_unlock(key + 1));
  return result;
}

static void others_go_on(key_call *call) {
  udg_key *key = objects(sizeof *key);
  struct actor *waiters[SUSPENDED], *behind = hire("behind", 0);
  OK(udg_lock(key));
  for (int i = 0; i < SUSPENDED; i++) waiters[i] = queue_and_suspend(call, key);
  QUEUES(behind, pass_through, key);
  OK(udg_unlock(key));
  GETS(behind);
  for (int i = 0; i < scaled(100000, 100); i++) {
    OK(udg_trylock(key));
    OK(udg_unlock(key));
    OK(pass_through(key));
    if (i % 1000 == 0) OK(read_through(key));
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
  OK(share(key));
  struct actor *writer = queue_and_suspend(pass_through, key);
  OK(udg_unlock(key));
  OK(read_through(key));
  may_go_on = 1;
  GETS(writer);
  dismiss(writer);
}

static void a_cycle_through_a_reader_that_passed_it_is_found(void) {
  udg_key *key = objects(2 * sizeof *key);
  struct actor *reader = hire("reader", 0);
  OK(share(key));
  struct actor *writer = queue_and_suspend(write_under_next, key);
  OK(udg_unlock(key));
  DOES(reader, share, key);
  ask(reader, pass_through, key + 1);
  AWAIT(udg_key_waiters(key + 1) == 1 || !reader->busy);
  may_go_on = 1;
  int to_reader = answer(reader);
  DOES(reader, udg_unlock, key);
  CHECK_EQ(to_reader + answer(writer), EDEADLK);
  dismiss(reader), dismiss(writer);
}

static udg_cond cond;

static int wait_for_broadcast(udg_key *key) {
  int result = udg_cond_wait(&cond, key, UDG_FOREVER);
  OK(udg_unlock(key));
  return result;
}

static int broadcast(udg_key *key) { return (void)key, udg_cond_broadcast(&cond); }

/* A waiter that a broadcast has moved has no tick for 20 s, which is longer than this may take. */
static void the_death_of_a_holder_reaches_the_waiter_behind(void) {
  static udg_key key;
  struct actor *waiters[] = {hire("suspended", 0), hire("behind", 0)}, *holder = hire("holder", 0);
  alarm(WATCHDOG_SECONDS / 4);
  for (int i = 0; i < 2; i++) {
    DOES(waiters[i], note_thread, &key);
    DOES(waiters[i], udg_lock, &key);
    ask(waiters[i], wait_for_broadcast, &key);
    OK(pass_through(&key));
    AWAIT(state_of(thread_id) == 'S');
  }
  suspend(waiters[0]);
  DOES(holder, udg_lock, &key);
  DOES(holder, broadcast, &key);
  dismiss(holder);
  CHECK_EQ(answer(waiters[1]), EOWNERDEAD);
  may_go_on = 1;
  GETS(waiters[0]);
  dismiss(waiters[0]), dismiss(waiters[1]);
}

int main(void) {
  RUN_FRESH(the_death_of_a_holder_reaches_the_waiter_behind);
  RUN_IN_EACH_KERNEL(a_cycle_through_a_reader_that_passed_it_is_found);
  RUN_IN_EACH_KERNEL(suspended_writers_hold_up_nobody);
  RUN_IN_EACH_KERNEL(suspended_readers_hold_up_nobody);
  RUN_IN_EACH_KERNEL(a_reader_passes_a_suspended_writer);
}
