/* Every service works before main, in a thread's exit handlers, and after main. */
#include "check.h"

static udg_key key = UDG_KEY_INIT(UDG_QUEUE_FIFO, 1);
static atomic_int uses;

/* The timed calls sleep, so they need the caller's place in the task table. */
static void use_every_service(void) {
  udg_ecb ecb = 0, *list[] = {&ecb};
  udg_sem sem = {{0}};
  OK(udg_lock(&key));
  FAILS(udg_lock(&key), EDEADLK);
  OK(udg_unlock(&key));
  FAILS(udg_wait_list(list, 1, 1, 1000), ETIMEDOUT);
  OK(udg_post(&ecb, 0));
  OK(udg_wait(&ecb));
  FAILS(udg_sem_apply(&(udg_sem_step){&sem, -1, 0}, 1, 1000), ETIMEDOUT);
  OK(udg_v(&sem));
  OK(udg_p(&sem));
  uses++;
}

static void calls_work_before_main(void) { use_every_service(); }
static void calls_work_in_atexit_handlers(void) { RUN(use_every_service); }
static void calls_work_in_destructors(void) { use_every_service(); }
__attribute__((constructor(101))) static void before_main(void) { RUN(calls_work_before_main); }
__attribute__((destructor(101))) static void after_main(void) { RUN(calls_work_in_destructors); }

static pthread_key_t exit_handler;

/* Sets itself again, so that it runs in later rounds than the library's own handler. */
static void use_at_exit(void *rounds_left) {
  use_every_service();
  CHECK_EQ(pthread_setspecific(exit_handler, (void *)((uintptr_t)rounds_left - 1)), 0);
}

static void *leave_it_to_the_handler(void *rounds) {
  CHECK_EQ(pthread_setspecific(exit_handler, rounds), 0);
  return NULL;
}

static void *use_now_and_at_exit(void *rounds) {
  use_every_service();
  return leave_it_to_the_handler(rounds);
}

/* More threads than a software kernel has slots, so that there a leaked slot shows as EAGAIN. */
static void calls_work_in_thread_exit_handlers(void) {
  enum { THREADS = 250 };
  CHECK_EQ(pthread_key_create(&exit_handler, use_at_exit), 0);
  uses = 0;
  for (int i = 0; i < THREADS; i++) {
    finish(start(leave_it_to_the_handler, (void *)1));
    finish(start(use_now_and_at_exit, (void *)2));
  }
  CHECK_EQ(uses, THREADS * 4);
}

static void calls_work_in_the_last_round_of_exit_handlers(void) {
  uses = 0;
  finish(start(use_now_and_at_exit, (void *)PTHREAD_DESTRUCTOR_ITERATIONS));
  CHECK_EQ(uses, 1 + PTHREAD_DESTRUCTOR_ITERATIONS);
}

static void unlock_at_exit(void *held) { OK(udg_unlock(held)); }

static void *exit_holding(void *held) {
  OK(udg_lock(held));
  return leave_it_to_the_handler(held);
}

static void an_exit_handler_can_release_its_threads_key(void) {
  CHECK_EQ(pthread_key_create(&exit_handler, unlock_at_exit), 0);
  finish(start(exit_holding, &key));
  lock_and_unlock(&key);
}

int main(void) {
  CHECK_EQ(uses, 1);
  RUN(calls_work_in_thread_exit_handlers);
  RUN(calls_work_in_the_last_round_of_exit_handlers);
  RUN(an_exit_handler_can_release_its_threads_key);
  CHECK_EQ(atexit(calls_work_in_atexit_handlers), 0);
}
