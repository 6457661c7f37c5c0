/* ECBs: the meaning and every error of post, wait, wait_list and take. */
#include "check.h"

static const udg_ecb BOTH_FLAGS = UDG_ECB_WAITING | UDG_ECB_POSTED;

static void post_keeps_thirty_bits_of_the_first_code(void) {
  udg_ecb ecb = 0;
  OK(udg_post(&ecb, 0xFFFFFFFE));
  OK(udg_post(&ecb, 1));
  OK(udg_wait(&ecb));
  CHECK_EQ(ecb, UDG_ECB_POSTED | 0x3FFFFFFE);
}

static void low_bits_without_a_flag_are_ignored(void) {
  udg_ecb ecb = 0x1234;
  OK(udg_post(&ecb, 1));
  CHECK_EQ(ecb, UDG_ECB_POSTED | 1);
  ecb = 0x1234;
  pthread_t waiter = start(wait_for_ecb, &ecb);
  AWAIT(has_waiter(&ecb));
  OK(udg_post(&ecb, 2));
  finish(waiter);
  CHECK_EQ(ecb, UDG_ECB_POSTED | 2);
}

static void take_clears_only_a_posted_ecb(void) {
  udg_ecb ecb = 0;
  CHECK_EQ(udg_ecb_take(&ecb), 0);
  pthread_t waiter = start(wait_for_ecb, &ecb);
  AWAIT(has_waiter(&ecb));
  CHECK_EQ(udg_ecb_take(&ecb), 0);
  CHECK(has_waiter(&ecb));
  OK(udg_post(&ecb, 7));
  finish(waiter);
  CHECK_EQ(udg_ecb_take(&ecb), UDG_ECB_POSTED | 7);
  CHECK_EQ(ecb, 0);
}

static void null_and_misaligned_pointers_are_einval(void) {
  udg_ecb words[2] = {0, 0};
  udg_ecb *list[] = {&words[0], MISALIGNED(&words[0])};
  FAILS(udg_post(NULL, 0), EINVAL);
  ERROR_SAYS("null");
  FAILS(udg_post(list[1], 0), EINVAL);
  ERROR_SAYS("align");
  FAILS(udg_wait(NULL), EINVAL);
  FAILS(udg_wait(list[1]), EINVAL);
  FAILS(udg_wait_list(NULL, 1, 1, 0), EINVAL);
  FAILS(udg_wait_list(MISALIGNED(&list[0]), 1, 1, 0), EINVAL);
  FAILS(udg_wait_list(list, 2, 1, UDG_FOREVER), EINVAL);
  CHECK_EQ(udg_ecb_take(NULL), 0);
  CHECK_EQ(udg_ecb_take(list[1]), 0);
  CHECK(words[0] == 0 && words[1] == 0);
}

static void an_ecb_with_both_flags_is_einval_and_left_alone(void) {
  udg_ecb good = 0, bad = BOTH_FLAGS | 5;
  udg_ecb *list[] = {&good, &bad};
  FAILS(udg_post(&bad, 0), EINVAL);
  FAILS(udg_wait(&bad), EINVAL);
  FAILS(udg_wait_list(list, 2, 1, UDG_FOREVER), EINVAL);
  CHECK_EQ(udg_ecb_take(&bad), 0);
  CHECK_EQ(bad, BOTH_FLAGS | 5);
  CHECK_EQ(good, 0);
}

static void a_wait_bit_that_names_no_task_is_einval(void) {
  udg_ecb forged = UDG_ECB_WAITING | UDG_ECB_CODE;
  FAILS(udg_post(&forged, 0), EINVAL);
  CHECK_EQ(forged, UDG_ECB_WAITING | UDG_ECB_CODE);
}

static void *wait_as_first_comer(void *ecb) {
  OK(udg_set_name("first-comer"));
  return wait_for_ecb(ecb);
}

static void a_second_waiter_is_ebusy_and_the_first_still_wakes(void) {
  udg_ecb unused = 0, taken = 0;
  udg_ecb *list[] = {&unused, &taken};
  pthread_t waiter = start(wait_as_first_comer, &taken);
  AWAIT(has_waiter(&taken));
  FAILS(udg_wait(&taken), EBUSY);
  ERROR_SAYS("first-comer");
  FAILS(udg_wait_list(list, 2, 1, UDG_FOREVER), EBUSY);
  CHECK_EQ(unused, 0);
  OK(udg_post(&taken, 0));
  finish(waiter);
}

static void a_list_skips_nulls_and_refuses_a_count_it_cannot_reach(void) {
  udg_ecb posted = UDG_ECB_POSTED, clear = 0;
  udg_ecb *list[] = {NULL, &posted, NULL, &clear};
  OK(udg_wait_list(NULL, 0, 0, UDG_FOREVER));
  OK(udg_wait_list(list + 3, 1, 0, UDG_FOREVER));
  OK(udg_wait_list(list, 4, 1, 0));
  FAILS(udg_wait_list(list, 4, 3, UDG_FOREVER), EINVAL);
  FAILS(udg_wait_list(list, 0, 1, UDG_FOREVER), EINVAL);
  FAILS(udg_wait_list(list, (size_t)-1, 1, UDG_FOREVER), EINVAL);
  FAILS(udg_wait_list(list, 4, 1, -2), EINVAL);
  CHECK(posted == UDG_ECB_POSTED && clear == 0);
}

static void a_list_that_times_out_keeps_posts_and_clears_the_rest(void) {
  udg_ecb posted = UDG_ECB_POSTED | 3, clear = 0;
  udg_ecb *list[] = {&posted, &clear};
  FAILS(udg_wait_list(list, 2, 2, 0), ETIMEDOUT);
  int64_t began = now();
  FAILS(udg_wait_list(list, 2, 2, 5 * MILLISECOND), ETIMEDOUT);
  CHECK(now() - began >= 5 * MILLISECOND);
  CHECK(posted == (UDG_ECB_POSTED | 3) && clear == 0);
}

static udg_ecb many[1024];

static void *post_every_other(void *unused) {
  for (size_t i = 0; i < COUNT(many); i++) AWAIT(has_waiter(&many[i]));
  for (size_t i = 0; i < COUNT(many); i += 2) OK(udg_post(&many[i], i));
  return unused;
}

static void a_long_list_waits_for_its_count(void) {
  static udg_ecb *list[COUNT(many)];
  for (size_t i = 0; i < COUNT(many); i++) list[i] = &many[i];
  pthread_t poster = start(post_every_other, NULL);
  OK(udg_wait_list(list, COUNT(many), COUNT(many) / 2, INT64_MAX));
  for (size_t i = 0; i < COUNT(many); i++) CHECK_EQ(peek(&many[i]), i % 2 ? 0 : UDG_ECB_POSTED | i);
  finish(poster);
}

int main(void) {
  RUN(post_keeps_thirty_bits_of_the_first_code);
  RUN(low_bits_without_a_flag_are_ignored);
  RUN(take_clears_only_a_posted_ecb);
  RUN(null_and_misaligned_pointers_are_einval);
  RUN(an_ecb_with_both_flags_is_einval_and_left_alone);
  RUN(a_wait_bit_that_names_no_task_is_einval);
  RUN(a_second_waiter_is_ebusy_and_the_first_still_wakes);
  RUN(a_list_skips_nulls_and_refuses_a_count_it_cannot_reach);
  RUN(a_list_that_times_out_keeps_posts_and_clears_the_rest);
  RUN(a_long_list_waits_for_its_count);
}
