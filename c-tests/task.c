/* The calling task: its name, its last error, and how many tasks there can be. */
#include "check.h"

static void the_version_has_three_numbers(void) {
  unsigned major, minor, patch;
  CHECK_EQ(sscanf(udg_version(), "%u.%u.%u", &major, &minor, &patch), 3);
}

static void a_refused_name_leaves_the_old_one(void) {
  static udg_key key;
  OK(udg_set_name(name_of_length(255)));
  OK(udg_set_name("clerk"));
  FAILS(udg_set_name(NULL), EINVAL);
  FAILS(udg_set_name(name_of_length(256)), EINVAL);
  ERROR_SAYS("255");
  FAILS(udg_unlock(&key), EPERM);
  ERROR_SAYS("clerk");
}

static void every_priority_is_accepted(void) {
  OK(udg_set_priority(INT32_MIN));
  OK(udg_set_priority(INT32_MAX));
  OK(udg_set_priority(0));
}

static void names_stay_text_in_errors(void) {
  udg_key key;
  OK(udg_key_init(&key, &(udg_key_attr){.name = "台帳 %s%n\n\033[31m"}));
  FAILS(udg_unlock(&key), EPERM);
  ERROR_SAYS("台帳 %s%n");
  CHECK(strpbrk(udg_last_error(), "\n\033") == NULL);
  OK(udg_key_destroy(&key));
}

static void *fail_in_another_way(void *unused) {
  CHECK(strstr(udg_last_error(), "ledger") == NULL);
  FAILS(udg_post(NULL, 0), EINVAL);
  return unused;
}

static void the_last_error_outlasts_successes_and_other_threads_failures(void) {
  udg_key key;
  OK(udg_key_init(&key, &(udg_key_attr){.name = "ledger"}));
  FAILS(udg_unlock(&key), EPERM);
  finish(start(fail_in_another_way, NULL));
  lock_and_unlock(&key);
  OK(udg_key_destroy(&key));
  OK(udg_key_init(&key, &(udg_key_attr){.name = "successor"}));
  ERROR_SAYS("ledger");
  OK(udg_key_destroy(&key));
}

static udg_key tally_key;
static int tally;

static void *wait_then_count(void *ecb) {
  OK(udg_wait(ecb));
  OK(udg_lock(&tally_key));
  tally++;
  OK(udg_unlock(&tally_key));
  return NULL;
}

static void ten_thousand_tasks_wait_at_once(void) {
  static udg_ecb ecbs[10000];
  static pthread_t threads[COUNT(ecbs)];
  int tasks = scaled(COUNT(ecbs), 128);
  pthread_attr_t small_stack;
  pthread_attr_init(&small_stack);
  pthread_attr_setstacksize(&small_stack, 128 * 1024);
  for (int i = 0; i < tasks; i++) CHECK_EQ(pthread_create(&threads[i], &small_stack, wait_then_count, &ecbs[i]), 0);
  pthread_attr_destroy(&small_stack);
  for (int i = 0; i < tasks; i++) AWAIT(has_waiter(&ecbs[i]));

  OK(udg_lock(&tally_key));
  for (int i = 0; i < tasks; i++) OK(udg_post(&ecbs[i], 0));
  AWAIT(udg_key_waiters(&tally_key) == (size_t)tasks);
  OK(udg_unlock(&tally_key));
  for (int i = 0; i < tasks; i++) finish(threads[i]);
  CHECK_EQ(tally, tasks);
}

int main(void) {
  RUN(the_version_has_three_numbers);
  RUN(a_refused_name_leaves_the_old_one);
  RUN(every_priority_is_accepted);
  RUN(names_stay_text_in_errors);
  RUN(the_last_error_outlasts_successes_and_other_threads_failures);
  RUN(ten_thousand_tasks_wait_at_once);
}
