/* Semaphores: the meaning and every error of the P and V family and of udg_sem_apply. */
#include "check.h"

static const int64_t HIGHEST = (INT64_C(1) << 61) - 1, LOWEST = -(INT64_C(1) << 61);

static int apply_one(udg_sem *sem, int64_t delta, int64_t bound, int64_t timeout) {
  return udg_sem_apply(&(udg_sem_step){sem, delta, bound}, 1, timeout);
}

static void null_and_misaligned_pointers_are_einval(void) {
  static udg_sem sems[2];
  static udg_sem_attr attrs[2];
  udg_sem *bad[] = {NULL, MISALIGNED(&sems[0])};
  udg_sem_step steps[2] = {{sems, 1, 1}, {sems, 1, 1}};
  for (size_t i = 0; i < COUNT(bad); i++) {
    FAILS(udg_sem_init(bad[i], 0, NULL), EINVAL);
    FAILS(udg_sem_destroy(bad[i]), EINVAL);
    FAILS(udg_p_star(bad[i], 0), EINVAL);
    FAILS(udg_v_star(bad[i], 1), EINVAL);
    FAILS(udg_p(bad[i]), EINVAL);
    FAILS(udg_v(bad[i]), EINVAL);
    FAILS(udg_p_bar(bad[i]), EINVAL);
    FAILS(udg_v_bar(bad[i]), EINVAL);
    FAILS(apply_one(bad[i], 1, 1, 0), EINVAL);
    CHECK_EQ(udg_sem_value(bad[i]), 0);
    CHECK_EQ(udg_sem_waiters(bad[i]), 0);
  }
  FAILS(udg_sem_init(sems, 0, MISALIGNED(&attrs[0])), EINVAL);
  FAILS(udg_sem_apply(NULL, 1, 0), EINVAL);
  FAILS(udg_sem_apply(MISALIGNED(&steps[0]), 1, 0), EINVAL);
}

static void bad_attributes_are_einval_and_change_nothing(void) {
  udg_sem sem;
  OK(udg_sem_init(&sem, 5, &(udg_sem_attr){.name = name_of_length(255)}));
  FAILS(udg_sem_init(&sem, 0, &(udg_sem_attr){.queue = 4}), EINVAL);
  ERROR_SAYS("queue");
  FAILS(udg_sem_init(&sem, 0, &(udg_sem_attr){.name = name_of_length(256)}), EINVAL);
  ERROR_SAYS("255");
  for (int i = 0; i < 4; i++) {
    udg_sem_attr attr = {0};
    attr.reserved[i] = 1;
    FAILS(udg_sem_init(&sem, 0, &attr), EINVAL);
  }
  CHECK_EQ(udg_sem_value(&sem), 5);
  OK(udg_sem_destroy(&sem));
}

static void a_value_out_of_range_is_eoverflow(void) {
  udg_sem sem;
  FAILS(udg_sem_init(&sem, HIGHEST + 1, NULL), EOVERFLOW);
  FAILS(udg_sem_init(&sem, LOWEST - 1, NULL), EOVERFLOW);

  OK(udg_sem_init(&sem, HIGHEST - 1, &(udg_sem_attr){.name = "tapes"}));
  OK(udg_v(&sem));
  FAILS(udg_v(&sem), EOVERFLOW);
  ERROR_SAYS("tapes");
  FAILS(udg_v_star(&sem, UDG_NO_CEILING), EOVERFLOW);
  FAILS(apply_one(&sem, INT64_MAX, UDG_NO_CEILING, 0), EOVERFLOW);
  CHECK_EQ(udg_sem_value(&sem), HIGHEST);
  OK(udg_sem_destroy(&sem));

  OK(udg_sem_init(&sem, LOWEST + 1, NULL));
  OK(udg_p_bar(&sem));
  FAILS(udg_p_bar(&sem), EOVERFLOW);
  FAILS(udg_p_star(&sem, UDG_NO_FLOOR), EOVERFLOW);
  FAILS(apply_one(&sem, INT64_MIN, UDG_NO_FLOOR, 0), EOVERFLOW);
  CHECK_EQ(udg_sem_value(&sem), LOWEST);
}

static void bad_steps_are_refused_and_none_is_applied(void) {
  enum { LIMIT = 128 };
  static udg_sem sems[LIMIT + 1], full;
  udg_sem_step steps[LIMIT + 1];
  for (int i = 0; i <= LIMIT; i++) steps[i] = (udg_sem_step){&sems[i], 1, UDG_NO_CEILING};
  OK(udg_sem_init(&full, HIGHEST, NULL));

  OK(udg_sem_apply(NULL, 0, UDG_FOREVER));
  FAILS(udg_sem_apply(steps, LIMIT + 1, 0), EAGAIN);
  ERROR_SAYS("128");
  FAILS(udg_sem_apply(steps, 1, -2), EINVAL);
  udg_sem_step twice[] = {steps[0], steps[1], steps[0]};
  FAILS(udg_sem_apply(twice, 3, 0), EINVAL);
  udg_sem_step standing_still[] = {steps[0], {&sems[1], 0, 0}};
  FAILS(udg_sem_apply(standing_still, 2, 0), EINVAL);
  udg_sem_step overflowing[] = {steps[0], {&full, 1, UDG_NO_CEILING}};
  FAILS(udg_sem_apply(overflowing, 2, 0), EOVERFLOW);

  OK(udg_sem_apply(steps, LIMIT, 0));
  for (int i = 0; i <= LIMIT; i++) CHECK_EQ(udg_sem_value(&sems[i]), i < LIMIT);
}

static void a_timeout_names_the_semaphore_and_applies_nothing(void) {
  FOR_EACH_QUEUE(queue) {
    udg_sem disks, tapes;
    OK(udg_sem_init(&disks, 1, NULL));
    OK(udg_sem_init(&tapes, 2, &(udg_sem_attr){.queue = queue, .name = "tapes"}));
    udg_sem_step steps[] = {{&disks, -1, 0}, {&tapes, -3, 0}};
    FAILS(apply_one(&tapes, 1, 2, 0), ETIMEDOUT);
    ERROR_SAYS("tapes");
    int64_t began = now();
    FAILS(udg_sem_apply(steps, 2, 3 * MILLISECOND), ETIMEDOUT);
    CHECK(now() - began >= 3 * MILLISECOND);
    ERROR_SAYS("tapes");
    CHECK(udg_sem_value(&disks) == 1 && udg_sem_value(&tapes) == 2);
    OK(udg_sem_destroy(&disks));
    OK(udg_sem_destroy(&tapes));
  }
}

static void destroying_a_semaphore_with_a_waiter_is_ebusy(void) {
  FOR_EACH_QUEUE(queue) {
    udg_sem sem;
    OK(udg_sem_init(&sem, 0, &(udg_sem_attr){.queue = queue, .name = "tapes"}));
    pthread_t waiter = start(pass_p, &sem);
    AWAIT(udg_sem_waiters(&sem) == 1);
    FAILS(udg_sem_destroy(&sem), EBUSY);
    ERROR_SAYS("tapes");
    OK(udg_v(&sem));
    finish(waiter);
    CHECK_EQ(udg_sem_value(&sem), 0);
    OK(udg_sem_destroy(&sem));
  }
}

static void *pass_v_bar(void *sem) { OK(udg_v_bar(sem)); return NULL; }
static void *pass_p_star_3(void *sem) { OK(udg_p_star(sem, 3)); return NULL; }
static void *pass_v_star_3(void *sem) { OK(udg_v_star(sem, 3)); return NULL; }

static void waits_at(int64_t bound, void *(*call)(void *), int (*release)(udg_sem *)) {
  udg_sem sem;
  OK(udg_sem_init(&sem, bound, NULL));
  pthread_t waiter = start(call, &sem);
  AWAIT(udg_sem_waiters(&sem) == 1);
  CHECK_EQ(udg_sem_value(&sem), bound);
  OK(release(&sem));
  finish(waiter);
  CHECK_EQ(udg_sem_value(&sem), bound);
}

static void each_call_waits_at_its_own_bound(void) {
  waits_at(0, pass_p, udg_v);
  waits_at(0, pass_v_bar, udg_p_bar);
  waits_at(3, pass_p_star_3, udg_v);
  waits_at(3, pass_v_star_3, udg_p);
}

int main(void) {
  RUN(null_and_misaligned_pointers_are_einval);
  RUN(bad_attributes_are_einval_and_change_nothing);
  RUN(a_value_out_of_range_is_eoverflow);
  RUN(bad_steps_are_refused_and_none_is_applied);
  RUN(a_timeout_names_the_semaphore_and_applies_nothing);
  RUN(destroying_a_semaphore_with_a_waiter_is_ebusy);
  RUN(each_call_waits_at_its_own_bound);
}
