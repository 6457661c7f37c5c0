/* The cost of a hand-off with 5,000 waiters, over its cost with 50.
 *
 * A holder releases only when all the others are queued, and asks again only when another has
 * taken the key. So each turn is one real hand-off and one arrival at a full queue, even on an ANY
 * key. The same turns on bare futexes show how much of the growth is Linux's and the caches'. */
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <udegi.h>

#include "../harness.h"

enum { FEW = 50, MANY = 5000, LEAST_TURNS = 100 };

struct crowd {
  unsigned waiters;
  udg_queue queue;
  udg_key key;
  sem_t *batons;
  uint64_t guarded_count;
  atomic_uint arrived;
  _Atomic uint64_t turns;
  atomic_bool stop;
};

static void *take_turns_at_key(void *arg) {
  struct crowd *crowd = arg;
  uint64_t random = crowd->arrived++;
  while (!crowd->stop) {
    /* Priorities fall as time passes, so arrivals land all through the queue and all get turns. */
    if (crowd->queue == UDG_QUEUE_PRIORITY)
      MUST(udg_set_priority(-(int32_t)(crowd->turns + draw(&random, crowd->waiters))));
    MUST(udg_lock(&crowd->key));
    uint64_t count = crowd->guarded_count, turn = ++crowd->turns;
    while (udg_key_waiters(&crowd->key) < crowd->waiters && !crowd->stop) sched_yield();
    crowd->guarded_count = count + 1;
    MUST(udg_unlock(&crowd->key));
    while (crowd->turns == turn && !crowd->stop) sched_yield();
  }
  return NULL;
}

static void *pass_baton(void *arg) {
  struct crowd *crowd = arg;
  unsigned seat = crowd->arrived++;
  if (seat == crowd->waiters) MUST(sem_post(&crowd->batons[0]));
  for (bool last = false; !last;) {
    MUST(sem_wait(&crowd->batons[seat]));
    last = crowd->stop;
    crowd->guarded_count++;
    crowd->turns++;
    MUST(sem_post(&crowd->batons[(seat + 1) % (crowd->waiters + 1)]));
  }
  return NULL;
}

static double turn_ns(void *(*take_turns)(void *), udg_queue queue, unsigned waiters, unsigned ms) {
  struct crowd crowd = {.waiters = waiters, .queue = queue};
  pthread_t *threads = allocate((waiters + 1) * sizeof *threads);
  crowd.batons = allocate((waiters + 1) * sizeof *crowd.batons);
  MUST(udg_key_init(&crowd.key, &(udg_key_attr){.queue = queue}));
  for (unsigned i = 0; i <= waiters; i++) MUST(sem_init(&crowd.batons[i], 0, 0));
  for (unsigned i = 0; i <= waiters; i++) threads[i] = start_thread(take_turns, &crowd);
  while (crowd.turns < LEAST_TURNS) sleep_ns(MILLISECOND);

  uint64_t start = now_ns(), first = crowd.turns;
  do sleep_ns(ms * MILLISECOND);
  while (crowd.turns - first < LEAST_TURNS);
  uint64_t turns = crowd.turns - first, elapsed = now_ns() - start;

  crowd.stop = true;
  for (unsigned i = 0; i <= waiters; i++) MUST(pthread_join(threads[i], NULL));
  expect_count("the guarded count", crowd.guarded_count, crowd.turns);
  MUST(udg_key_destroy(&crowd.key));
  return (double)elapsed / (double)turns;
}

static struct reading compare_crowds(void *(*take_turns)(void *), udg_queue queue, unsigned ms) {
  double few = turn_ns(take_turns, queue, FEW, ms), many = turn_ns(take_turns, queue, MANY, ms);
  struct reading reading = {.value = many / few};
  snprintf(reading.detail, sizeof reading.detail, "%.1f us with %d waiters, %.1f us with %d",
           many / 1000, MANY, few / 1000, FEW);
  return reading;
}

struct reading read_key_handoff(unsigned queue, unsigned ms) {
  return compare_crowds(take_turns_at_key, queue, ms);
}

struct reading read_futex_handoff(unsigned unused, unsigned ms) {
  (void)unused;
  return compare_crowds(pass_baton, UDG_QUEUE_ANY, ms);
}
