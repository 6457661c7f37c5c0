/* Timers. */
#include "check.h"

#include <sys/wait.h>

#define HOUR (3600000 * MILLISECOND)

/* Timers post in order of time, so on return every timer that was due at the call has posted. */
static void let_time_pass(int64_t span) {
  udg_ecb passed = 0;
  OK(udg_timer_start(&passed, 0, span, 0, NULL));
  OK(udg_wait(&passed));
}

static void bad_arguments_start_nothing(void) {
  udg_ecb ecb = 0, garbage = UINT32_MAX;
  udg_timer timer = 0;
  FAILS(udg_timer_start(NULL, 0, 0, 0, &timer), EINVAL);
  FAILS(udg_timer_start(MISALIGNED(&ecb), 0, 0, 0, &timer), EINVAL);
  FAILS(udg_timer_start(&garbage, 0, 0, 0, &timer), EINVAL);
  FAILS(udg_timer_start(&ecb, 0, -1, 0, &timer), EINVAL);
  FAILS(udg_timer_start(&ecb, 0, 0, -1, &timer), EINVAL);
  FAILS(udg_timer_start(&ecb, 0, 0, 0, MISALIGNED(&timer)), EINVAL);
  FAILS(udg_timer_cancel(UINT64_MAX), EINVAL);
  OK(udg_timer_cancel(0));
  CHECK(timer == 0 && ecb == 0);
  CHECK_EQ(threads_now(), 1);
}

static void a_timer_posts_once_and_never_early(void) {
  udg_ecb soon = 0, never = 0;
  udg_timer timer, longest;
  OK(udg_timer_start(&never, 0, INT64_MAX, INT64_MAX, &longest));
  int64_t began = now();
  OK(udg_timer_start(&soon, 7, 3 * MILLISECOND, 0, &timer));
  OK(udg_wait(&soon));
  CHECK(now() - began >= 3 * MILLISECOND);
  CHECK_EQ(udg_ecb_take(&soon), UDG_ECB_POSTED | 7);
  let_time_pass(4 * MILLISECOND);
  CHECK_EQ(peek(&soon) | peek(&never), 0);
  for (int i = 0; i < 2; i++) OK(udg_timer_cancel(timer));
  OK(udg_timer_cancel(longest));
}

static void a_repeating_timer_posts_each_period(void) {
  udg_ecb tick = 0;
  udg_timer timer;
  int64_t began = now();
  OK(udg_timer_start(&tick, 1, MILLISECOND, MILLISECOND, &timer));
  for (int i = 1; i <= 5; i++) {
    OK(udg_wait(&tick));
    CHECK_EQ(udg_ecb_take(&tick), UDG_ECB_POSTED | 1);
    CHECK(now() - began >= i * MILLISECOND);
  }
  OK(udg_timer_cancel(timer));
}

static void after_cancel_the_ecb_is_never_touched(void) {
  udg_ecb ecbs[40] = {0};
  for (size_t i = 0; i < COUNT(ecbs); i++) {
    udg_timer timer;
    OK(udg_timer_start(&ecbs[i], 0, 0, 1, &timer));
    if (i % 2) OK(udg_wait(&ecbs[i]));
    OK(udg_timer_cancel(timer));
    ecbs[i] = 12345;
  }
  let_time_pass(MILLISECOND);
  for (size_t i = 0; i < COUNT(ecbs); i++) CHECK_EQ(peek(&ecbs[i]), 12345);
}

static void a_hundred_thousand_are_pending_on_one_thread(void) {
  enum { TIMERS = 100000 };
  static udg_ecb ecbs[TIMERS];
  static udg_timer timers[TIMERS];
  int firing = scaled(TIMERS, 2000);
  for (int i = 0; i < TIMERS; i++) OK(udg_timer_start(&ecbs[i], 0, HOUR + i, 0, &timers[i]));
  AWAIT(threads_now() == 2);
  for (int i = 0; i < firing; i++) OK(udg_timer_start(&ecbs[i], (uint32_t)i, i * 7919 % TIMERS, 0, NULL));
  let_time_pass(TIMERS);
  for (int i = 0; i < TIMERS; i++) {
    CHECK_EQ(peek(&ecbs[i]), i < firing ? UDG_ECB_POSTED | (uint32_t)i : 0);
    OK(udg_timer_cancel(timers[i]));
  }
}

static void a_child_process_has_only_its_own_timers(void) {
  udg_ecb tick = 0;
  udg_timer timer;
  int status;
  OK(udg_timer_start(&tick, 0, 0, 1000, &timer));
  pid_t child = fork();
  if (child == 0) {
    alarm(WATCHDOG_SECONDS);
    tick = 0;
    let_time_pass(MILLISECOND);
    CHECK_EQ(peek(&tick), 0);
    OK(udg_timer_cancel(timer));
    _exit(0);
  }
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  udg_ecb_take(&tick);
  OK(udg_wait(&tick));
  OK(udg_timer_cancel(timer));
}

int main(void) {
  RUN(bad_arguments_start_nothing);
  RUN(a_timer_posts_once_and_never_early);
  RUN(a_repeating_timer_posts_each_period);
  RUN(after_cancel_the_ecb_is_never_touched);
  RUN(a_hundred_thousand_are_pending_on_one_thread);
  RUN(a_child_process_has_only_its_own_timers);
  return 0;
}
