/* Threads that keep every table of the kernel changing while the caller forks, and the child's audit
 * of those tables. Include check.h first. */
#ifndef HAMMERS_H
#define HAMMERS_H

#include "each-kernel.h"

enum { UNITS = 1, HAMMERED_KEYS = 3 };

static udg_key hammered[HAMMERED_KEYS], landmark;
/* Steps move the units from one to the other, so the sum never changes. */
static udg_sem left, right;
static atomic_int hammers_stop;

static inline int move_unit(udg_sem *from, udg_sem *to, int64_t timeout) {
  return udg_sem_apply((udg_sem_step[]){{from, -1, 0}, {to, 1, UDG_NO_CEILING}}, 2, timeout);
}

static inline void hammer_semaphores(unsigned round) {
  int result = round % 2 ? move_unit(&left, &right, 20000) : move_unit(&right, &left, 20000);
  CHECK(result == 0 || result == ETIMEDOUT);
}

static inline void hammer_keys(unsigned round) {
  udg_key *key = &hammered[round % HAMMERED_KEYS], *pair[] = {&hammered[0], &hammered[1]};
  OK(round % 4 ? udg_lock(key) : udg_lock_shared(key, UDG_FOREVER));
  OK(udg_unlock(key));
  OK(udg_lock_all(pair, 2, UDG_FOREVER));
  OK(udg_unlock_all(pair, 2));
}

static inline void hammer_names(unsigned round) {
  char name[256] = "";
  udg_key key;
  memset(name, 'a' + round % 26, 1 + round * 37 % 255);
  OK(udg_key_init(&key, &(udg_key_attr){.name = name}));
  CHECK_EQ(udg_unlock(&key), EPERM);
  name[20] = '\0';
  ERROR_SAYS(name);
  OK(udg_key_destroy(&key));
}

static inline void hammer_resources(unsigned round) {
  udg_resource list[] = {{"TEST", "a", 1, round % 2, UDG_SCOPE_STEP},
                         {"TEST", &"bcde"[round % 4], 1, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM}};
  OK(udg_enq(list, 2, UDG_FOREVER));
  OK(udg_deq(list, 2));
}

typedef void hammer(unsigned round);
static hammer *current_hammer;
static atomic_uint blows;

static inline void *hammer_until_stopped(void *unused) {
  for (unsigned round = 0; !hammers_stop; round++) current_hammer(round), blows++;
  return unused;
}

static inline void audit_the_tables(void) {
  CHECK_EQ(udg_sem_value(&left) + udg_sem_value(&right), UNITS);
  CHECK_EQ(udg_sem_waiters(&left) + udg_sem_waiters(&right), 0);
  OK(udg_sem_value(&left) ? move_unit(&left, &right, 0) : move_unit(&right, &left, 0));
  for (int i = 0; i < HAMMERED_KEYS; i++) {
    CHECK_EQ(udg_key_waiters(&hammered[i]), 0);
    int result = udg_trylock(&hammered[i]);
    CHECK(result == 0 || result == EOWNERDEAD);
    OK(udg_unlock(&hammered[i]));
  }
  for (unsigned round = 0; round < 4; round++) hammer_keys(round), hammer_names(round), hammer_resources(round);
  CHECK_EQ(udg_unlock(&landmark), EPERM);
  ERROR_SAYS("\"landmark\"");
  /* A shared kernel has the parent's tasks too. */
  if (!kernel_is_shared) CHECK(tasks() == 1 && waiting_tasks() == 0);
}

static inline void fork_beside(hammer *blow, int forks) {
  pthread_t threads[2];
  for (int i = 0; i < HAMMERED_KEYS; i++) OK(udg_key_init(&hammered[i], &(udg_key_attr){.queue = i, .level = i}));
  OK(udg_key_init(&landmark, &(udg_key_attr){.name = "landmark"}));
  OK(udg_sem_init(&left, UNITS, NULL));
  current_hammer = blow;
  for (size_t i = 0; i < COUNT(threads); i++) threads[i] = start(hammer_until_stopped, NULL);
  while (forks-- > 0) {
    unsigned before = blows;
    AWAIT(blows != before);
    finish_job(start_job(audit_the_tables));
  }
  hammers_stop = 1;
  for (size_t i = 0; i < COUNT(threads); i++) finish(threads[i]);
  CHECK_EQ(udg_sem_value(&left) + udg_sem_value(&right), UNITS);
}

#endif
