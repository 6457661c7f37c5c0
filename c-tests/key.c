/* Keys: every error of init, destroy, lock, try and unlock, and what each error says. */
#include "check.h"

static void make_key(udg_key *key, udg_queue queue, uint32_t level, const char *name) {
  OK(udg_key_init(key, &(udg_key_attr){.queue = queue, .level = level, .name = name}));
}

static void every_call_is_einval(udg_key *key) {
  FAILS(udg_lock(key), EINVAL);
  FAILS(udg_trylock(key), EINVAL);
  FAILS(udg_lock_timed(key, MILLISECOND), EINVAL);
  FAILS(udg_unlock(key), EINVAL);
  FAILS(udg_key_destroy(key), EINVAL);
  CHECK_EQ(udg_key_waiters(key), 0);
}

static void null_and_misaligned_pointers_are_einval(void) {
  static udg_key keys[2];
  static udg_key_attr attrs[2];
  every_call_is_einval(NULL);
  every_call_is_einval(MISALIGNED(&keys[0]));
  FAILS(udg_key_init(NULL, NULL), EINVAL);
  FAILS(udg_key_init(MISALIGNED(&keys[0]), NULL), EINVAL);
  FAILS(udg_key_init(keys, MISALIGNED(&attrs[0])), EINVAL);
}

static void garbage_is_einval_until_it_is_initialized(void) {
  udg_key key, before;
  memset(&key, 0xFF, sizeof key);
  before = key;
  every_call_is_einval(&key);
  CHECK(memcmp(&key, &before, sizeof key) == 0);
  OK(udg_key_init(&key, NULL));
  lock_and_unlock(&key);
  OK(udg_key_destroy(&key));
}

static void bad_attributes_are_einval_and_change_nothing(void) {
  udg_key key = UDG_KEY_INIT(UDG_QUEUE_FIFO, 7), before = key;
  FAILS(udg_key_init(&key, &(udg_key_attr){.queue = 4}), EINVAL);
  ERROR_SAYS("queue");
  FAILS(udg_key_init(&key, &(udg_key_attr){.level = 65536}), EINVAL);
  ERROR_SAYS("level");
  FAILS(udg_key_init(&key, &(udg_key_attr){.flags = 0x80000000}), EINVAL);
  ERROR_SAYS("flag");
  FAILS(udg_key_init(&key, &(udg_key_attr){.name = name_of_length(256)}), EINVAL);
  ERROR_SAYS("255");
  for (int i = 0; i < 4; i++) {
    udg_key_attr attr = {0};
    attr.reserved[i] = 1;
    FAILS(udg_key_init(&key, &attr), EINVAL);
    ERROR_SAYS("reserved");
  }
  FAILS(udg_lock_timed(&key, -2), EINVAL);
  ERROR_SAYS("timeout");
  CHECK(memcmp(&key, &before, sizeof key) == 0);
}

static void the_longest_name_is_copied_and_reported_whole(void) {
  udg_key key;
  make_key(&key, UDG_QUEUE_ANY, 65535, name_of_length(255));
  name_of_length(0);
  FAILS(udg_unlock(&key), EPERM);
  ERROR_SAYS(name_of_length(255));
  OK(udg_key_destroy(&key));
}

static void a_holder_can_neither_lock_again_nor_destroy(void) {
  FOR_EACH_QUEUE(queue) for (uint32_t level = 0; level <= 1; level++) {
    udg_key key;
    make_key(&key, queue, level, "ledger");
    OK(udg_lock_timed(&key, 0));
    FAILS(udg_lock(&key), EDEADLK);
    ERROR_SAYS("ledger");
    ERROR_SAYS("clerk");
    FAILS(udg_lock_timed(&key, MILLISECOND), EDEADLK);
    FAILS(udg_trylock(&key), EBUSY);
    FAILS(udg_key_destroy(&key), EBUSY);
    ERROR_SAYS("ledger");
    OK(udg_unlock(&key));
    FAILS(udg_unlock(&key), EPERM);
    OK(udg_key_destroy(&key));
  }
}

static void errors_on_anothers_key_name_the_key_and_its_holder(void) {
  FOR_EACH_QUEUE(queue) {
    udg_key key;
    struct holder holder;
    make_key(&key, queue, 0, "ledger");
    start_holding(&holder, &key);
    FAILS(udg_unlock(&key), EPERM);
    ERROR_SAYS("ledger");
    ERROR_SAYS("keeper");
    FAILS(udg_trylock(&key), EBUSY);
    ERROR_SAYS("ledger");
    ERROR_SAYS("keeper");
    FAILS(udg_lock_timed(&key, 0), ETIMEDOUT);
    int64_t began = now();
    FAILS(udg_lock_timed(&key, 3 * MILLISECOND), ETIMEDOUT);
    CHECK(now() - began >= 3 * MILLISECOND);
    ERROR_SAYS("ledger");
    ERROR_SAYS("keeper");
    CHECK_EQ(udg_key_waiters(&key), 0);
    FAILS(udg_key_destroy(&key), EBUSY);
    stop_holding(&holder);
    OK(udg_key_destroy(&key));
  }
}

static void an_order_violation_names_both_keys_and_levels(void) {
  udg_key low, high, twin = UDG_KEY_INIT(UDG_QUEUE_FIFO, 54321), unordered = {{0, 0}};
  make_key(&low, UDG_QUEUE_ANY, 12345, "accounts");
  make_key(&high, UDG_QUEUE_ANY, 54321, "journal");
  OK(udg_lock(&high));
  FAILS(udg_lock(&low), EDEADLK);
  ERROR_SAYS("accounts");
  ERROR_SAYS("12345");
  ERROR_SAYS("journal");
  ERROR_SAYS("54321");
  FAILS(udg_lock_timed(&low, MILLISECOND), EDEADLK);
  FAILS(udg_lock(&twin), EDEADLK);
  lock_and_unlock(&unordered);
  OK(udg_unlock(&high));
  lock_and_unlock(&low);
  OK(udg_key_destroy(&low));
  OK(udg_key_destroy(&high));
}

static void tries_are_exempt_from_levels_but_what_they_take_counts(void) {
  udg_key low = UDG_KEY_INIT(UDG_QUEUE_ANY, 1), middle = UDG_KEY_INIT(UDG_QUEUE_ANY, 2),
          high = UDG_KEY_INIT(UDG_QUEUE_ANY, 3);
  OK(udg_trylock(&high));
  OK(udg_trylock(&low));
  FAILS(udg_lock(&middle), EDEADLK);
  OK(udg_lock_timed(&middle, 0));
  OK(udg_unlock(&high));
  OK(udg_unlock(&low));
  FAILS(udg_lock(&low), EDEADLK);
  lock_and_unlock(&high);
  OK(udg_unlock(&middle));
}

static udg_key *contested;
static int served;

/* Notes its number, which is also its priority, as the next decimal digit of `served`. */
static void *take_a_turn(void *number) {
  OK(udg_set_priority((intptr_t)number));
  OK(udg_lock(contested));
  served = served * 10 + (intptr_t)number;
  OK(udg_unlock(contested));
  return NULL;
}

static int order_of_service(udg_key *key) {
  static const intptr_t arrivals[] = {2, 4, 1, 3};
  pthread_t threads[COUNT(arrivals)];
  contested = key;
  served = 0;
  OK(udg_lock(key));
  for (size_t i = 0; i < COUNT(arrivals); i++) {
    threads[i] = start(take_a_turn, (void *)arrivals[i]);
    AWAIT(udg_key_waiters(key) == i + 1);
  }
  OK(udg_unlock(key));
  for (size_t i = 0; i < COUNT(arrivals); i++) finish(threads[i]);
  return served;
}

static void the_initializer_and_the_attributes_both_choose_the_queue(void) {
  static udg_key fifo = UDG_KEY_INIT(UDG_QUEUE_FIFO, 0), priority = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 9), made;
  CHECK_EQ(order_of_service(&fifo), 2413);
  CHECK_EQ(order_of_service(&priority), 4321);
  make_key(&made, UDG_QUEUE_PRIORITY, 0, NULL);
  CHECK_EQ(order_of_service(&made), 4321);
}

int main(void) {
  OK(udg_set_name("clerk"));
  RUN(null_and_misaligned_pointers_are_einval);
  RUN(garbage_is_einval_until_it_is_initialized);
  RUN(bad_attributes_are_einval_and_change_nothing);
  RUN(the_longest_name_is_copied_and_reported_whole);
  RUN(a_holder_can_neither_lock_again_nor_destroy);
  RUN(errors_on_anothers_key_name_the_key_and_its_holder);
  RUN(an_order_violation_names_both_keys_and_levels);
  RUN(tries_are_exempt_from_levels_but_what_they_take_counts);
  RUN(the_initializer_and_the_attributes_both_choose_the_queue);
}
