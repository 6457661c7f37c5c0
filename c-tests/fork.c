/* fork in a threaded program. */
#include "actor.h"
#include "child.h"

static udg_key mine, theirs, read_by_both, monitor;
static udg_cond cond;
static udg_sem sem;
static udg_ecb ecb;

static int wait_for_signal(udg_key *key) { return udg_cond_wait(&cond, key, UDG_FOREVER); }

static void use_what_the_dead_left(void) {
  SAYS(dump(), ", 0 waiting");
  CHECK_EQ(udg_key_waiters(&mine), 0);
  struct actor *newcomer = hire("newcomer", 0);
  QUEUES(newcomer, pass_through, &mine);
  OK(udg_unlock(&mine));
  GETS(newcomer);

  FAILS(udg_lock(&theirs), EOWNERDEAD);
  ERROR_SAYS("\"holder\"");
  QUEUES(newcomer, udg_lock, &read_by_both);
  OK(udg_unlock(&read_by_both));
  CHECK_EQ(answer(newcomer), EOWNERDEAD);

  DOES(newcomer, udg_lock, &monitor);
  ask(newcomer, wait_for_signal, &monitor);
  OK(pass_through(&monitor));
  OK(udg_cond_signal(&cond));
  GETS(newcomer);

  OK(udg_v(&sem));
  CHECK_EQ(udg_sem_value(&sem), 1);
  CHECK_EQ(peek(&ecb), 0);
  pthread_t waiter = start(wait_for_ecb, &ecb);
  AWAIT(has_waiter(&ecb));
  OK(udg_post(&ecb, 0));
  finish(waiter);
}

static void the_child_keeps_its_keys_and_the_other_threads_are_dead(void) {
  FOR_EACH_QUEUE(queue) {
    struct actor *holder = hire("holder", 0), *sleeper = hire("sleeper", 0);
    make_key(&mine, NULL, queue), make_key(&theirs, NULL, queue), make_key(&read_by_both, NULL, queue);
    ecb = 0;
    OK(udg_lock(&mine));
    OK(share(&read_by_both));
    DOES(holder, udg_lock, &theirs);
    DOES(holder, share, &read_by_both);
    QUEUES(holder, pass_through, &mine);
    DOES(sleeper, udg_lock, &monitor);
    ask(sleeper, wait_for_signal, &monitor);
    OK(pass_through(&monitor));
    pthread_t on_sem = start(pass_p, &sem), on_ecb = start(wait_for_ecb, &ecb);
    AWAIT_DUMP(", 4 waiting");

    in_child(use_what_the_dead_left);

    SAYS(dump(), ", 4 waiting");
    OK(udg_unlock_all((udg_key *[]){&mine, &read_by_both}, 2));
    OK(udg_cond_signal(&cond));
    OK(udg_v(&sem));
    OK(udg_post(&ecb, 0));
    GETS(holder), GETS(sleeper);
    DOES(sleeper, udg_unlock, &monitor);
    dismiss(holder), dismiss(sleeper), finish(on_sem), finish(on_ecb);
  }
}

static udg_key books, unguarded = UDG_KEY_INIT(UDG_QUEUE_FIFO, 0);
static long debit, credit;
static atomic_int stop;

static void lock_books(void) { OK(udg_lock(&books)); }
static void unlock_books(void) { OK(udg_unlock(&books)); }

static void *keep_books(void *shared) {
  while (!stop) {
    lock_books();
    debit++;
    OK(udg_v(&sem));
    credit++;
    unlock_books();
    OK(shared ? share(&unguarded) : udg_lock(&unguarded));
    OK(udg_p(&sem));
    OK(udg_unlock(&unguarded));
  }
  return NULL;
}

static void audit(void) {
  finish(start(lock_and_unlock, &books));
  CHECK_EQ(debit, credit);
  int result = udg_lock(&unguarded);
  CHECK(result == 0 || result == EOWNERDEAD);
  OK(udg_v(&sem));
  OK(udg_p(&sem));
}

static void *fork_and_audit(void *unused) {
  in_child(audit);
  return unused;
}

static void atfork_handlers_keep_data_whole_while_threads_work(void) {
  pthread_t workers[4];
  CHECK_EQ(pthread_atfork(lock_books, unlock_books, unlock_books), 0);
  for (int i = 0; i < 4; i++) workers[i] = start(keep_books, i % 2 ? &unguarded : NULL);
  for (int i = scaled(40, 8); i > 0; i--) {
    in_child(audit);
    finish(start(fork_and_audit, NULL));
  }
  stop = 1;
  for (int i = 0; i < 4; i++) finish(workers[i]);
}

static void inherit_theirs(void) { FAILS(udg_lock(&theirs), EOWNERDEAD); }

static void *fork_as_a_stranger(void *unused) {
  in_child(inherit_theirs);
  return unused;
}

static void a_thread_that_is_no_task_can_fork(void) {
  make_key(&theirs, NULL, UDG_QUEUE_ANY);
  OK(udg_lock(&theirs));
  finish(start(fork_as_a_stranger, NULL));
  OK(udg_unlock(&theirs));
}

int main(void) {
  RUN(the_child_keeps_its_keys_and_the_other_threads_are_dead);
  RUN(a_thread_that_is_no_task_can_fork);
  RUN(atfork_handlers_keep_data_whole_while_threads_work);
}
