/* Only memory limits how many keys a task holds, in any mode. */
#include "check.h"
#include "each-kernel.h"

enum { TOP_LEVEL = 65535 };
static enum { SHARED, LEVELLED, RECURSIVE } mode;
static udg_key *keys;
static int count;

static void make_keys(void) {
  count = scaled(100000, 3000);
  keys = objects(count * sizeof *keys);
  for (int i = 0; i < count; i++)
    OK(udg_key_init(&keys[i], &(udg_key_attr){.level = mode == LEVELLED ? i % TOP_LEVEL + 1 : 0,
                                              .flags = mode == RECURSIVE ? UDG_KEY_RECURSIVE : 0}));
}

/* Past the top level the levels repeat, and only a try is exempt from their order. */
static void *take_all(void *unused) {
  for (int i = 0; i < count; i++) {
    if (mode == SHARED)
      OK(udg_lock_shared(&keys[i], UDG_FOREVER));
    else
      OK(mode == LEVELLED && i >= TOP_LEVEL ? udg_trylock(&keys[i]) : udg_lock(&keys[i]));
  }
  for (int i = 0; mode == RECURSIVE && i < count; i++) OK(udg_lock(&keys[i]));
  return unused;
}

static void *try_some(void *result) {
  for (int i = 0; i < count; i += 97) {
    CHECK_EQ(udg_trylock(&keys[i]), (intptr_t)result);
    if ((intptr_t)result != EBUSY) OK(udg_unlock(&keys[i]));
  }
  return NULL;
}

static void release(udg_key *key) {
  if (mode == RECURSIVE) OK(udg_unlock(key));
  CHECK_EQ(udg_key_held(key), mode == SHARED ? UDG_HELD_SHARED : UDG_HELD_EXCLUSIVE);
  OK(udg_unlock(key));
  CHECK_EQ(udg_key_held(key), UDG_HELD_NOT);
}

/* Each stride is prime to the count: oldest first, newest first, and scattered. */
static void hold_and_release_in_any_order(void) {
  make_keys();
  int64_t strides[] = {1, count - 1, 38197};
  for (size_t order = kernel_is_shared ? 2 : 0; order < COUNT(strides); order++) {
    take_all(NULL);
    finish(start(try_some, (void *)EBUSY));
    for (int i = 1; i <= count; i++) release(&keys[i * strides[order] % count]);
    finish(start(try_some, (void *)0));
  }
}

static void a_task_shares_100000_keys(void) { mode = SHARED, hold_and_release_in_any_order(); }
static void a_task_holds_100000_keys_with_levels(void) { mode = LEVELLED, hold_and_release_in_any_order(); }
static void a_task_holds_100000_recursive_keys(void) { mode = RECURSIVE, hold_and_release_in_any_order(); }

static void the_highest_of_many_levels_still_sets_the_order(void) {
  mode = LEVELLED;
  make_keys();
  count = 3000;
  take_all(NULL);
  for (int top = count - 1; top >= 2; top -= 2) {
    release(&keys[top - 1]);
    CHECK_EQ(udg_lock(&keys[top - 1]), EDEADLK);
    release(&keys[top]);
    lock_and_unlock(&keys[top - 1]);
  }
}

static void a_reader_that_ends_passes_on_all_its_keys(void) {
  mode = SHARED;
  make_keys();
  finish(start(take_all, NULL));
  try_some((void *)EOWNERDEAD);
}

int main(void) {
  RUN_IN_EACH_KERNEL(a_task_shares_100000_keys);
  RUN_IN_EACH_KERNEL(a_task_holds_100000_keys_with_levels);
  RUN_IN_EACH_KERNEL(a_task_holds_100000_recursive_keys);
  RUN_FRESH(the_highest_of_many_levels_still_sets_the_order);
  RUN_FRESH(a_reader_that_ends_passes_on_all_its_keys);
}
