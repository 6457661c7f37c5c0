/* udg_lock_all and udg_unlock_all. */
#include "actor.h"

static udg_key a, b, c;
static udg_key *const all[] = {&c, &a, &b};

static int lock_them_all(udg_key *unused) {
  (void)unused;
  return udg_lock_all(all, COUNT(all), UDG_FOREVER);
}

static int unlock_them_all(udg_key *unused) {
  (void)unused;
  return udg_unlock_all(all, COUNT(all));
}

static void make_keys(udg_queue queue) {
  make_key(&a, "a", queue);
  make_key(&b, "b", queue);
  make_key(&c, "c", queue);
}

/* Destroying also proves that nobody holds them. */
static void destroy_keys(void) {
  for (size_t i = 0; i < COUNT(all); i++) OK(udg_key_destroy(all[i]));
}

static void it_takes_all_or_none(void) {
  struct actor *other = hire("other", 0);
  FOR_EACH_QUEUE(queue) for (size_t busy = 0; busy < COUNT(all); busy++) {
    make_keys(queue);
    DOES(other, udg_lock, all[busy]);
    FAILS(udg_lock_all(all, 3, 0), ETIMEDOUT);
    FAILS(udg_lock_all(all, 3, MILLISECOND), ETIMEDOUT);
    ERROR_SAYS("\"other\"");
    for (size_t i = 0; i < COUNT(all); i++) FAILS(udg_unlock(all[i]), EPERM);
    DOES(other, udg_unlock, all[busy]);
    OK(udg_lock_all(all, 3, 0));
    for (size_t i = 0; i < COUNT(all); i++) CHECK_EQ(result_of(other, udg_trylock, all[i]), EBUSY);
    OK(udg_unlock_all(all, 3));
    destroy_keys();
  }
  dismiss(other);
}

static void bad_lists_are_refused_and_change_nothing(void) {
  static udg_key many[1025], *list[1025];
  for (size_t i = 0; i < COUNT(many); i++) list[i] = &many[i];
  make_keys(UDG_QUEUE_ANY);
  FAILS(udg_lock_all((udg_key *[]){&a, &b, &a}, 3, 0), EINVAL);
  ERROR_SAYS("\"a\" is in the list twice");
  FAILS(udg_lock_all((udg_key *[]){&a, NULL}, 2, 0), EINVAL);
  FAILS(udg_lock_all(NULL, 1, 0), EINVAL);
  FAILS(udg_lock_all(list, 1025, 0), EAGAIN);
  OK(udg_lock_all(list, 1024, 0));
  OK(udg_unlock_all(list, 1024));
  OK(udg_lock_all(all, 0, 0));

  OK(udg_lock(&b));
  FAILS(udg_lock_all(all, 3, UDG_FOREVER), EDEADLK);
  FAILS(udg_unlock_all(all, 3), EPERM);
  FAILS(udg_unlock_all((udg_key *[]){&b, &b}, 2), EINVAL);
  OK(udg_unlock(&b));
  destroy_keys();
}

static void levels_count_against_held_keys_but_not_within_the_list(void) {
  udg_key low = UDG_KEY_INIT(0, 10), middle = UDG_KEY_INIT(0, 20);
  udg_key high = UDG_KEY_INIT(0, 30), peer = UDG_KEY_INIT(0, 30);
  udg_key *list[] = {&high, &peer, &low};
  OK(udg_lock_all(list, 3, UDG_FOREVER));
  FAILS(udg_lock(&middle), EDEADLK);
  OK(udg_unlock_all(list, 3));

  OK(udg_lock(&middle));
  FAILS(udg_lock_all(list, 3, UDG_FOREVER), EDEADLK);
  ERROR_SAYS("(level 10)");
  OK(udg_lock_all(list, 2, UDG_FOREVER));
  OK(udg_unlock_all(list, 2));
  OK(udg_unlock(&middle));
}

static udg_key pair[2];

static int lock_pair(udg_key *unused) {
  (void)unused;
  return udg_lock_all((udg_key *[]){&pair[1], &pair[0]}, 2, UDG_FOREVER);
}

/* Never leaves both keys free, until the gatherer keeps the first. The caller then holds the
 * second, and the gatherer waits for it. */
static void dodge_until_it_keeps_one(struct actor *gatherer) {
  OK(udg_lock(&pair[1]));
  QUEUES(gatherer, lock_pair, &pair[1]);
  for (int held = 1, rounds = 0; udg_trylock(&pair[!held]) == 0; held = !held) {
    CHECK(++rounds < 10);
    OK(udg_unlock(&pair[held]));
    AWAIT(udg_key_waiters(&pair[!held]) == 1);
  }
}

static void it_gets_keys_that_are_never_free_together(void) {
  FOR_EACH_QUEUE(queue) {
    struct actor *gatherer = hire("gatherer", 0);
    for (int i = 0; i < 2; i++) make_key(&pair[i], NULL, queue);
    dodge_until_it_keeps_one(gatherer);
    OK(udg_unlock(&pair[1]));
    GETS(gatherer);
    dismiss(gatherer);
  }
}

static void it_gives_way_to_a_plain_locker_and_neither_fails(void) {
  FOR_EACH_QUEUE(queue) {
    struct actor *gatherer = hire("gatherer", 0);
    for (int i = 0; i < 2; i++) make_key(&pair[i], NULL, queue);
    dodge_until_it_keeps_one(gatherer);
    OK(udg_lock(&pair[0]));
    OK(udg_unlock_all((udg_key *[]){&pair[0], &pair[1]}, 2));
    GETS(gatherer);
    dismiss(gatherer);
  }
}

static void a_cycle_through_a_key_outside_the_list_is_edeadlk(void) {
  struct actor *other = hire("other", 0);
  udg_key outside = {0};
  make_keys(UDG_QUEUE_FIFO);
  OK(udg_lock(&outside));
  DOES(other, udg_lock, &b);
  QUEUES(other, pass_through, &outside);
  FAILS(udg_lock_all(all, 3, UDG_FOREVER), EDEADLK);
  OK(udg_unlock(&outside));
  GETS(other);
  DOES(other, udg_unlock, &b);
  destroy_keys();
  dismiss(other);
}

static udg_key three[3];

static int lock_three(udg_key *unused) {
  (void)unused;
  udg_key *list[] = {&three[0], &three[1], &three[2]};
  int result = udg_lock_all(list, 3, UDG_FOREVER);
  return result != 0 ? result : udg_unlock_all(list, 3);
}

/* The last key's holder waits for `trapped`, whatever the two gatherers do with the other keys. */
static void two_gatherers_do_not_yield_to_each_other_for_ever(void) {
  struct actor *trapped = hire("trapped", 0), *rival = hire("rival", 0), *holder = hire("holder", 0);
  udg_key outside = {0};
  FOR_EACH_QUEUE(queue) for (int round = 0; round < scaled(100, 4); round++) {
    for (int i = 0; i < 3; i++) make_key(&three[i], NULL, queue);
    DOES(holder, udg_lock, &three[2]);
    DOES(trapped, udg_lock, &outside);
    QUEUES(holder, pass_through, &outside);
    for (int i = 0; i < 2; i++) OK(udg_lock(&three[i]));
    QUEUES(round & 1 ? rival : trapped, lock_three, &three[0]);
    QUEUES(round & 1 ? trapped : rival, lock_three, &three[0]);
    for (int i = 0; i < 2; i++) OK(udg_unlock(&three[i ^ (round >> 1 & 1)]));
    CHECK_EQ(answer(trapped), EDEADLK);
    DOES(trapped, udg_unlock, &outside);
    GETS(holder);
    DOES(holder, udg_unlock, &three[2]);
    GETS(rival);
  }
  dismiss(trapped), dismiss(rival), dismiss(holder);
}

/* If it started afresh, rivals for the keys that it put back could keep it from the news for ever. */
static void a_gatherer_that_has_yielded_hears_of_a_cycle_that_remains(void) {
  struct actor *trapped = hire("trapped", 0), *rival = hire("rival", 0), *holder = hire("holder", 0);
  udg_key outside = {0};
  FOR_EACH_QUEUE(queue) {
    for (int i = 0; i < 3; i++) make_key(&three[i], NULL, queue);
    DOES(holder, udg_lock, &three[2]);
    DOES(trapped, udg_lock, &outside);
    for (int i = 0; i < 2; i++) OK(udg_lock(&three[i]));
    /* After two waits it keeps what it gets. */
    QUEUES(trapped, lock_three, &three[0]);
    for (int i = 0; i < 2; i++) {
      OK(udg_unlock(&three[i]));
      AWAIT(udg_key_waiters(&three[i + 1]) == 1);
    }
    QUEUES(rival, udg_lock, &three[0]);
    ask(holder, pass_through, &outside);
    CHECK_EQ(answer(trapped), EDEADLK);
    GETS(rival);
    DOES(trapped, udg_unlock, &outside);
    GETS(holder);
    DOES(holder, udg_unlock, &three[2]);
    DOES(rival, udg_unlock, &three[0]);
  }
  dismiss(trapped), dismiss(rival), dismiss(holder);
}

static void news_of_a_death_outlasts_an_attempt_that_failed(void) {
  for (size_t busy = 0; busy < COUNT(all); busy++) {
    struct actor *doomed = hire("doomed", 0), *other = hire("other", 0);
    make_keys(UDG_QUEUE_ANY);
    DOES(doomed, udg_lock, all[(busy + 1) % 3]);
    dismiss(doomed);
    OK(udg_lock(all[busy]));
    QUEUES(other, lock_them_all, all[busy]);
    OK(udg_unlock(all[busy]));
    CHECK_EQ(answer(other), EOWNERDEAD);
    SAYS(other->error, "\"doomed\"");
    DOES(other, unlock_them_all, NULL);
    destroy_keys();
    dismiss(other);
  }
}

int main(void) {
  RUN(it_takes_all_or_none);
  RUN(bad_lists_are_refused_and_change_nothing);
  RUN(levels_count_against_held_keys_but_not_within_the_list);
  RUN(it_gets_keys_that_are_never_free_together);
  RUN(it_gives_way_to_a_plain_locker_and_neither_fails);
  RUN(a_cycle_through_a_key_outside_the_list_is_edeadlk);
  RUN(two_gatherers_do_not_yield_to_each_other_for_ever);
  RUN(a_gatherer_that_has_yielded_hears_of_a_cycle_that_remains);
  RUN(news_of_a_death_outlasts_an_attempt_that_failed);
}
