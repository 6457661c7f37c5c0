/* Condition variables. */
#include "actor.h"

static udg_key key;
static udg_cond cond;

static int wait_for_signal(udg_key *own) { return udg_cond_wait(&cond, own, UDG_FOREVER); }

static int how_held(udg_key *asked) { return udg_key_held(asked); }

/* Returns once the actor, which holds the key, has given it up to wait. */
static void begin_waiting(struct actor *actor) {
  ask(actor, wait_for_signal, &key);
  OK(pass_through(&key));
}

static void misuse_is_refused(void) {
  udg_cond garbage;
  memset(&garbage, 0xa5, sizeof garbage);
  FAILS(wait_for_signal(&key), EPERM);
  OK(udg_lock(&key));
  FAILS(udg_cond_wait(NULL, &key, 0), EINVAL);
  FAILS(udg_cond_wait(&cond, NULL, 0), EINVAL);
  FAILS(udg_cond_wait(&garbage, &key, UDG_FOREVER), EINVAL);
  FAILS(udg_cond_signal(&garbage), EINVAL);
  FAILS(udg_cond_broadcast(NULL), EINVAL);
  OK(udg_unlock(&key));
}

static void a_signal_is_not_kept_and_a_timeout_returns_with_the_key(void) {
  OK(udg_cond_signal(&cond));
  OK(udg_cond_broadcast(&cond));
  OK(udg_lock(&key));
  FAILS(udg_cond_wait(&cond, &key, 0), ETIMEDOUT);
  int64_t began = now();
  FAILS(udg_cond_wait(&cond, &key, 2 * MILLISECOND), ETIMEDOUT);
  CHECK(now() - began >= 2 * MILLISECOND);
  OK(udg_unlock(&key));
}

static void a_signal_wakes_the_first_or_the_best_and_a_broadcast_the_rest(void) {
  struct actor *waiters[] = {hire("low", 1), hire("high", 3), hire("middle", 2)};
  FOR_EACH_QUEUE(queue) {
    make_key(&key, NULL, queue);
    for (int i = 0; i < 3; i++) {
      DOES(waiters[i], udg_lock, &key);
      begin_waiting(waiters[i]);
    }
    OK(udg_cond_signal(&cond));
    struct actor *first = waiters[queue == UDG_QUEUE_PRIORITY];
    GETS(first);
    CHECK_EQ(occurrences(dump(), "waits for the condition variable"), 2);
    OK(udg_cond_broadcast(&cond));
    AWAIT(udg_key_waiters(&key) == 2);
    DOES(first, udg_unlock, &key);
    struct actor *one = waiters[queue != UDG_QUEUE_PRIORITY], *other = waiters[2];
    AWAIT(!one->busy || !other->busy);
    struct actor *second = one->busy ? other : one, *third = one->busy ? one : other;
    DOES(second, udg_unlock, &key);
    GETS(third);
    DOES(third, udg_unlock, &key);
  }
  for (int i = 0; i < 3; i++) dismiss(waiters[i]);
}

static int wait_briefly(udg_key *own) { return udg_cond_wait(&cond, own, 200 * MILLISECOND); }

static int broadcast(udg_key *own) { return (void)own, udg_cond_broadcast(&cond); }

static void waiters_of_a_broadcast_wait_for_the_key_like_any_others(void) {
  udg_key other = {0};
  struct actor *waiter = hire("waiter", 0), *caller = hire("caller", 0);
  make_key(&key, NULL, UDG_QUEUE_ANY);
  DOES(waiter, udg_lock, &other);
  DOES(waiter, udg_lock, &key);
  begin_waiting(waiter);
  DOES(caller, udg_lock, &key);
  DOES(caller, broadcast, &key);
  AWAIT(udg_key_waiters(&key) == 1);
  CHECK_EQ(result_of(caller, udg_lock, &other), EDEADLK);
  dismiss(caller);
  CHECK_EQ(answer(waiter), EOWNERDEAD);

  /* A timeout does not end the wait for the key. */
  ask(waiter, wait_briefly, &key);
  OK(udg_lock(&key));
  OK(udg_cond_broadcast(&cond));
  udg_cond silent = {0};
  udg_key own = {0};
  OK(udg_lock(&own));
  CHECK_EQ(udg_cond_wait(&silent, &own, 200 * MILLISECOND), ETIMEDOUT);
  OK(udg_unlock(&own));
  CHECK(waiter->busy);
  OK(udg_unlock(&key));
  answer(waiter);
  DOES(waiter, udg_unlock, &key);
  DOES(waiter, udg_unlock, &other);
  dismiss(waiter);
}

static void the_key_comes_back_in_the_same_mode_and_as_many_times(void) {
  struct actor *waiter = hire("waiter", 0);
  for (int shared = 0; shared < 2; shared++) {
    OK(udg_key_init(&key, &(udg_key_attr){.flags = UDG_KEY_RECURSIVE}));
    for (int i = 0; i < 3; i++) DOES(waiter, shared ? share : udg_lock, &key);
    begin_waiting(waiter);
    OK(udg_cond_signal(&cond));
    GETS(waiter);
    CHECK_EQ(try_share(&key), shared ? 0 : ETIMEDOUT);
    if (shared) OK(udg_unlock(&key));
    for (int i = 0; i < 3; i++) DOES(waiter, udg_unlock, &key);
    OK(udg_key_destroy(&key));
  }
  dismiss(waiter);
}

static void a_wait_that_would_retake_the_key_out_of_order_is_refused(void) {
  udg_key low = UDG_KEY_INIT(0, 1), high = UDG_KEY_INIT(0, 2);
  OK(udg_lock(&low));
  OK(udg_lock(&high));
  FAILS(wait_for_signal(&low), EDEADLK);
  CHECK_EQ(udg_key_held(&low), UDG_HELD_EXCLUSIVE);
  OK(udg_unlock_all((udg_key *[]){&low, &high}, 2));
}

static void when_retaking_the_key_closes_a_cycle_the_other_task_gives_up(void) {
  struct actor *waiter = hire("waiter", 0), *other = hire("other", 0);
  udg_key inner = {0};
  DOES(waiter, udg_lock, &key);
  DOES(waiter, udg_lock, &inner);
  begin_waiting(waiter);
  DOES(other, udg_lock, &key);
  QUEUES(other, udg_lock, &inner);
  OK(udg_cond_signal(&cond));
  CHECK_EQ(answer(other), EDEADLK);
  DOES(other, udg_unlock, &key);
  GETS(waiter);
  DOES(waiter, udg_unlock, &key);
  dismiss(waiter), dismiss(other);
}

/* Each is in the way of the key that the other must take back, so one has to do without. */
static void a_waiter_that_cannot_retake_its_key_can_tell(void) {
  struct actor *waiters[] = {hire("one", 0), hire("two", 0)}, *writer = hire("writer", 0);
  udg_key row = {0}, table = {0}, *released[] = {&row, &table};
  for (int i = 0; i < 2; i++) {
    DOES(waiters[i], udg_lock, &row);
    DOES(waiters[i], share, &table);
    ask(waiters[i], wait_for_signal, released[i]);
    AWAIT(occurrences(dump(), "waits for the condition variable") == i + 1);
  }
  QUEUES(writer, pass_through, &table);
  OK(udg_cond_broadcast(&cond));
  AWAIT(!waiters[0]->busy || !waiters[1]->busy);
  int victim = waiters[0]->busy;
  CHECK_EQ(answer(waiters[victim]), EDEADLK);
  CHECK_EQ(result_of(waiters[victim], how_held, released[victim]), UDG_HELD_NOT);
  DOES(waiters[victim], udg_unlock, released[!victim]);
  GETS(waiters[!victim]);
  CHECK_EQ(result_of(waiters[!victim], how_held, &row), UDG_HELD_EXCLUSIVE);
  CHECK_EQ(result_of(waiters[!victim], how_held, &table), UDG_HELD_SHARED);
  CHECK_EQ(udg_key_held(&row), UDG_HELD_NOT);
  CHECK_EQ(udg_key_held(&table), UDG_HELD_NOT);
  CHECK_EQ(udg_key_held(NULL), UDG_HELD_NOT);
  for (int i = 0; i < 2; i++) DOES(waiters[!victim], udg_unlock, released[i]);
  GETS(writer);
  dismiss(waiters[0]), dismiss(waiters[1]), dismiss(writer);
}

static void a_waiter_hears_that_the_signaller_died_with_the_key(void) {
  struct actor *waiter = hire("waiter", 0), *doomed = hire("doomed", 0);
  DOES(waiter, udg_lock, &key);
  begin_waiting(waiter);
  DOES(doomed, udg_lock, &key);
  OK(udg_cond_signal(&cond));
  dismiss(doomed);
  CHECK_EQ(answer(waiter), EOWNERDEAD);
  DOES(waiter, udg_unlock, &key);
  dismiss(waiter);
}

int main(void) {
  RUN(misuse_is_refused);
  RUN(a_signal_is_not_kept_and_a_timeout_returns_with_the_key);
  RUN(a_signal_wakes_the_first_or_the_best_and_a_broadcast_the_rest);
  RUN(waiters_of_a_broadcast_wait_for_the_key_like_any_others);
  RUN(the_key_comes_back_in_the_same_mode_and_as_many_times);
  RUN(a_wait_that_would_retake_the_key_out_of_order_is_refused);
  RUN(when_retaking_the_key_closes_a_cycle_the_other_task_gives_up);
  RUN(a_waiter_that_cannot_retake_its_key_can_tell);
  RUN(a_waiter_hears_that_the_signaller_died_with_the_key);
}
