/* POST is safe in a signal handler, and neither signals nor cancellation end a wait. */
#include "check.h"

static udg_ecb bell;
static atomic_int handled, stop;

static void ring(int signal_number) {
  int interrupted = errno;
  OK(udg_post(&bell, signal_number));
  errno = interrupted;
  handled++;
}

static void count_signal(int signal_number) {
  (void)signal_number;
  handled++;
}

/* Without SA_RESTART, so that the system calls underneath do see EINTR. */
static void handle_with(void (*handler)(int)) {
  CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handler}, NULL), 0);
  bell = 0;
  stop = 0;
}

static void interrupt(pthread_t thread) {
  int before = handled;
  CHECK_EQ(pthread_kill(thread, SIGUSR1), 0);
  AWAIT(handled != before);
}

static void a_handler_wakes_the_thread_it_interrupted(void) {
  handle_with(ring);
  pthread_t waiter = start(wait_for_ecb, &bell);
  AWAIT(has_waiter(&bell));
  interrupt(waiter);
  finish(waiter);
  CHECK_EQ(bell, UDG_ECB_POSTED | SIGUSR1);
}

static void *hammer(void *key) {
  udg_ecb ecb = 0, *list[] = {&ecb};
  while (!stop) {
    lock_and_unlock(key);
    CHECK_EQ(udg_wait_list(list, 1, 1, 1), ETIMEDOUT);
  }
  return NULL;
}

static void *ring_when_awaited(void *hammers) {
  for (int i = 0; i < scaled(1000, 100); i++) {
    AWAIT(has_waiter(&bell));
    CHECK_EQ(pthread_kill(((pthread_t *)hammers)[i % 2], SIGUSR1), 0);
    AWAIT(handled > i);
  }
  return NULL;
}

static void a_handler_posts_from_the_middle_of_other_calls(void) {
  static udg_key key = UDG_KEY_INIT(UDG_QUEUE_FIFO, 1);
  handle_with(ring);
  handled = 0;
  pthread_t hammers[] = {start(hammer, &key), start(hammer, &key)};
  pthread_t ringer = start(ring_when_awaited, hammers);
  for (int i = 0; i < scaled(1000, 100); i++) {
    OK(udg_wait(&bell));
    CHECK_EQ(udg_ecb_take(&bell), UDG_ECB_POSTED | SIGUSR1);
  }
  finish(ringer);
  stop = 1;
  finish(hammers[0]);
  finish(hammers[1]);
}

/* Blocks a thread in each service, disturbs them, and sees that they still wait. */
static void waits_outlast(void (*disturb)(pthread_t)) {
  static udg_key key;
  static udg_sem sem;
  handle_with(count_signal);
  OK(udg_lock(&key));
  pthread_t threads[] = {start(wait_for_ecb, &bell), start(lock_and_unlock, &key), start(pass_p, &sem)};
  for (int round = 0; round < 20; round++) {
    AWAIT(has_waiter(&bell) && udg_key_waiters(&key) == 1 && udg_sem_waiters(&sem) == 1);
    for (size_t i = 0; i < COUNT(threads); i++) disturb(threads[i]);
  }
  OK(udg_post(&bell, 0));
  OK(udg_unlock(&key));
  OK(udg_v(&sem));
  for (size_t i = 0; i < COUNT(threads); i++) {
    void *result;
    CHECK_EQ(pthread_join(threads[i], &result), 0);
    CHECK(result != PTHREAD_CANCELED);
  }
  CHECK_EQ(udg_sem_value(&sem), 0);
}

static void cancel(pthread_t thread) {
  CHECK_EQ(pthread_cancel(thread), 0);
  interrupt(thread);
}

static void signals_do_not_end_a_wait(void) { waits_outlast(interrupt); }
static void no_wait_is_a_cancellation_point(void) { waits_outlast(cancel); }

static void *interrupt_until_stopped(void *thread) {
  while (!stop) interrupt(*(pthread_t *)thread);
  return NULL;
}

/* A timeout that began again at each signal would never pass. */
static void signals_neither_shorten_nor_restart_a_timeout(void) {
  udg_ecb *list[] = {&bell};
  pthread_t self = pthread_self();
  handle_with(count_signal);
  pthread_t pest = start(interrupt_until_stopped, &self);
  int64_t began = now();
  FAILS(udg_wait_list(list, 1, 1, 200 * MILLISECOND), ETIMEDOUT);
  CHECK(now() - began >= 200 * MILLISECOND);
  stop = 1;
  finish(pest);
}

int main(void) {
  RUN(a_handler_wakes_the_thread_it_interrupted);
  RUN(a_handler_posts_from_the_middle_of_other_calls);
  RUN(signals_do_not_end_a_wait);
  RUN(no_wait_is_a_cancellation_point);
  RUN(signals_neither_shorten_nor_restart_a_timeout);
}
