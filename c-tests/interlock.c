/* Choosing the interlock, and the limits of a software one. This process never starts a kernel:
 * each test has a child, and so a kernel, of its own. */
#include "actor.h"
#include "child.h"

#define RUN_IN_CHILD(test) (current_test = #test, in_child(test), fprintf(stderr, "ok %s\n", #test))

enum { SEATS = 240 };
static const char *const names[] = {"native", "test-and-set", "dekker", "peterson", "dijkstra",
                                    "knuth", "eisenberg-mcguire", "bakery", "saito"};
static udg_key key;

static void error_lists_the_names(void) {
  for (size_t i = 0; i < COUNT(names); i++) ERROR_SAYS(names[i]);
}

static void an_unknown_name_is_einval_and_changes_nothing(void) {
  CHECK_EQ(udg_set_interlock("KNUTH"), 0);
  CHECK_EQ(udg_set_interlock(NULL), EINVAL);
  CHECK_EQ(udg_set_interlock(""), EINVAL);
  CHECK_EQ(udg_set_interlock("alternation"), EINVAL);
  CHECK_EQ(udg_set_interlock("petersen"), EINVAL);
  ERROR_SAYS("\"petersen\"");
  error_lists_the_names();
  CHECK(strcmp(udg_interlock(), "knuth") == 0);
}

static void an_unknown_name_in_the_environment_fails_every_call(void) {
  udg_ecb ecb = 0;
  setenv("UDEGI_INTERLOCK", "petersen", 1);
  CHECK(strcmp(udg_interlock(), "invalid") == 0);
  CHECK_EQ(udg_post(&ecb, 0), EINVAL);
  CHECK_EQ(udg_lock(&key), EINVAL);
  ERROR_SAYS("UDEGI_INTERLOCK is \"petersen\"");
  error_lists_the_names();
  CHECK_EQ(udg_set_interlock("bakery"), 0);
  OK(pass_through(&key));
}

static void the_choice_is_open_until_the_kernel_starts(void) {
  unsetenv("UDEGI_INTERLOCK");
  CHECK(strcmp(udg_interlock(), "native") == 0);
  setenv("UDEGI_INTERLOCK", "Dekker", 1);
  CHECK(strcmp(udg_interlock(), "dekker") == 0);
  for (size_t i = 0; i < COUNT(names); i++) {
    OK(udg_set_interlock(names[i]));
    CHECK(strcmp(udg_interlock(), names[i]) == 0);
  }
  OK(pass_through(&key));
  FAILS(udg_set_interlock("native"), EBUSY);
  CHECK(strcmp(udg_interlock(), "saito") == 0);
}

/* Keeps the software interlock that the tests run under, if there is one. */
static void choose_software(void) {
  if (interlock_is_native()) OK(udg_set_interlock("peterson"));
}

static udg_ecb signalled;
static atomic_int handler_failures;

static void post_from_handler(int signal_number) {
  if (udg_post(&signalled, signal_number) != 0) handler_failures++;
}

static void *raise_signal(void *unused) {
  AWAIT(has_waiter(&signalled));
  raise(SIGUSR1);
  return unused;
}

static void wait_for_a_strangers_handler(void) {
  signal(SIGUSR1, post_from_handler);
  signalled = 0;
  pthread_t stranger = start(raise_signal, NULL);
  OK(udg_wait(&signalled));
  finish(stranger);
  CHECK_EQ(signalled, UDG_ECB_POSTED | SIGUSR1);
  CHECK_EQ(handler_failures, 0);
}

static void *be_refused(void *unused) {
  CHECK_EQ(udg_lock(&key), EAGAIN);
  ERROR_SAYS("240 tasks");
  return unused;
}

static void a_full_kernel_refuses_tasks_but_still_takes_posts(void) {
  struct actor *tasks[SEATS];
  choose_software();
  OK(pass_through(&key));
  for (int i = 1; i < SEATS; i++) tasks[i] = hire("task", 0);
  finish(start(be_refused, NULL));
  wait_for_a_strangers_handler();
  SAYS(dump(), "240 tasks");
  dismiss(tasks[100]);
  finish(start(lock_and_unlock, &key));
}

static void handlers_on_threads_that_come_and_go_use_up_no_seats(void) {
  choose_software();
  for (int i = 0; i < SEATS + 20; i++) wait_for_a_strangers_handler();
  finish(start(lock_and_unlock, &key));
}

/* A timer interrupts at any instruction, where another thread's signal mostly arrives at a system call. */
static void a_handler_posts_on_a_thread_that_is_busy_in_the_kernel(void) {
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
  timer_t timer;
  choose_software();
  signal(SIGUSR1, post_from_handler);
  CHECK_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
  for (int i = 0; i < 300; i++) {
    CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, 100000}}, NULL), 0);
    while (!peek(&signalled)) OK(pass_through(&key));
    CHECK_EQ(udg_ecb_take(&signalled), UDG_ECB_POSTED | SIGUSR1);
  }
  CHECK_EQ(handler_failures, 0);
}

int main(void) {
  signal(SIGALRM, watchdog_bites);
  RUN_IN_CHILD(an_unknown_name_is_einval_and_changes_nothing);
  RUN_IN_CHILD(an_unknown_name_in_the_environment_fails_every_call);
  RUN_IN_CHILD(the_choice_is_open_until_the_kernel_starts);
  RUN_IN_CHILD(a_full_kernel_refuses_tasks_but_still_takes_posts);
  RUN_IN_CHILD(handlers_on_threads_that_come_and_go_use_up_no_seats);
  RUN_IN_CHILD(a_handler_posts_on_a_thread_that_is_busy_in_the_kernel);
}
