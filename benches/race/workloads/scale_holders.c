/* How costs grow with the keys that one task holds, and with the tasks that share a key or a resource. */
#include <errno.h>
#include <semaphore.h>
#include <udegi.h>

#include "../scale.h"

enum { CROWD = 400 };

static uint32_t end_at_once(void *unused) {
  (void)unused;
  return 0;
}

/* One task holds all the keys, forks a task that waits for each, and releases them. */
static uint64_t release_awaited_keys(unsigned count, unsigned queue) {
  udg_key *keys = allocate(count * sizeof *keys);
  udg_ecb *ends = allocate(count * sizeof *ends);
  for (unsigned i = 0; i < count; i++) {
    MUST(udg_key_init(&keys[i], &(udg_key_attr){.queue = queue}));
    MUST(udg_lock(&keys[i]));
  }
  uint64_t start = own_cpu_ns();
  for (unsigned i = 0; i < count; i++) {
    udg_fork_attr attr = {.keys = (udg_key *[]){&keys[i]}, .key_count = 1};
    MUST(udg_fork_with(end_at_once, NULL, &ends[i], &attr));
  }
  for (unsigned i = 0; i < count; i++) MUST(udg_unlock(&keys[i]));
  uint64_t cost = own_cpu_ns() - start;
  for (unsigned i = 0; i < count; i++) MUST(udg_wait(&ends[i]));
  return cost;
}

/* Threads that take a step when told to, one at a time. */
struct crowd {
  unsigned size;
  pthread_t *threads;
  udg_key key, next_key;
  sem_t stepped, told, dismissed;
  uint64_t cpu_ns;
};

static struct crowd *gather(unsigned size, udg_queue queue) {
  struct crowd *crowd = allocate(sizeof *crowd);
  crowd->size = size;
  crowd->threads = allocate(size * sizeof *crowd->threads);
  MUST(udg_key_init(&crowd->key, &(udg_key_attr){.queue = queue}));
  MUST(sem_init(&crowd->stepped, 0, 0) | sem_init(&crowd->told, 0, 0) | sem_init(&crowd->dismissed, 0, 0));
  return crowd;
}

static void come_in(struct crowd *crowd, void *(*member)(void *)) {
  for (unsigned i = 0; i < crowd->size; i++) {
    crowd->threads[i] = start_thread(member, crowd);
    MUST(sem_wait(&crowd->stepped));
  }
}

static void go_out(struct crowd *crowd) {
  for (unsigned i = 0; i < crowd->size; i++) {
    MUST(sem_post(&crowd->told));
    MUST(sem_wait(&crowd->stepped));
  }
  for (unsigned i = 0; i < crowd->size; i++) MUST(sem_post(&crowd->dismissed));
  for (unsigned i = 0; i < crowd->size; i++) MUST(pthread_join(crowd->threads[i], NULL));
}

static void end_step(struct crowd *crowd, sem_t *next) {
  MUST(sem_post(&crowd->stepped));
  MUST(sem_wait(next));
}

#define CHARGE(crowd, call)                   \
  do {                                        \
    uint64_t start_ = own_cpu_ns();           \
    MUST(call);                               \
    (crowd)->cpu_ns += own_cpu_ns() - start_; \
  } while (0)

static void *share_resource(void *arg) {
  static const udg_resource resource = {"RACE", "shared", 6, UDG_SHARED, UDG_SCOPE_STEP};
  struct crowd *crowd = arg;
  MUST(udg_set_name("sharer")); /* The thread becomes a task here, outside the measured calls. */
  CHARGE(crowd, udg_enq(&resource, 1, UDG_FOREVER));
  end_step(crowd, &crowd->told);
  CHARGE(crowd, udg_deq(&resource, 1));
  end_step(crowd, &crowd->dismissed);
  return NULL;
}

/* All come to share one resource, and then all leave it. */
static uint64_t share_one_resource(unsigned sharers, unsigned unused) {
  (void)unused;
  struct crowd *crowd = gather(sharers, UDG_QUEUE_ANY);
  come_in(crowd, share_resource);
  go_out(crowd);
  return crowd->cpu_ns;
}

static void *read_key(void *arg) {
  struct crowd *crowd = arg;
  MUST(udg_lock_shared(&crowd->key, UDG_FOREVER));
  end_step(crowd, &crowd->told);
  CHARGE(crowd, udg_unlock(&crowd->key));
  end_step(crowd, &crowd->dismissed);
  return NULL;
}

static void *write_once(void *key) {
  MUST(udg_lock(key));
  MUST(udg_unlock(key));
  return NULL;
}

static pthread_t queue_writer(udg_key *key) {
  pthread_t writer = start_thread(write_once, key);
  AWAIT(udg_key_waiters(key) == 1);
  return writer;
}

/* The readers of a key leave it while a writer waits. */
static uint64_t leave_to_writer(unsigned readers, unsigned queue) {
  struct crowd *crowd = gather(readers, queue);
  come_in(crowd, read_key);
  pthread_t writer = queue_writer(&crowd->key);
  go_out(crowd);
  MUST(pthread_join(writer, NULL));
  return crowd->cpu_ns;
}

static void *read_both_keys(void *arg) {
  struct crowd *crowd = arg;
  MUST(udg_lock_shared(&crowd->key, UDG_FOREVER));
  MUST(udg_lock_shared(&crowd->next_key, UDG_FOREVER));
  MUST(udg_unlock(&crowd->next_key));
  MUST(udg_unlock(&crowd->key));
  return NULL;
}

/* It reads a key of its own, so that others might be waiting for it and its wait needs a search. */
static void *ask_for_read_key(void *arg) {
  struct crowd *crowd = arg;
  udg_key own = {0};
  MUST(udg_lock_shared(&own, UDG_FOREVER));
  uint64_t start = own_cpu_ns();
  expect_count("the wait's result", udg_lock_timed(&crowd->key, MILLISECOND), ETIMEDOUT);
  crowd->cpu_ns = own_cpu_ns() - start;
  MUST(udg_unlock(&own));
  return NULL;
}

/* One wait for a key whose readers all wait for a second key, behind a writer. */
static uint64_t search_among_readers(unsigned readers, unsigned unused) {
  (void)unused;
  struct crowd *crowd = gather(readers, UDG_QUEUE_ANY);
  MUST(udg_lock_shared(&crowd->next_key, UDG_FOREVER));
  pthread_t writer = queue_writer(&crowd->next_key);
  for (unsigned i = 0; i < readers; i++) crowd->threads[i] = start_thread(read_both_keys, crowd);
  AWAIT(udg_key_waiters(&crowd->next_key) == readers + 1);
  MUST(pthread_join(start_thread(ask_for_read_key, crowd), NULL));
  MUST(udg_unlock(&crowd->next_key));
  MUST(pthread_join(writer, NULL));
  for (unsigned i = 0; i < readers; i++) MUST(pthread_join(crowd->threads[i], NULL));
  return crowd->cpu_ns;
}

struct reading read_awaited_keys(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(release_awaited_keys, queue, 2000, "keys");
}

struct reading read_sharers(unsigned unused, unsigned ms) {
  (void)ms;
  return compare_sizes(share_one_resource, unused, CROWD, "sharers");
}

struct reading read_leaving_readers(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(leave_to_writer, queue, CROWD, "readers");
}

struct reading read_cycle_search(unsigned unused, unsigned ms) {
  (void)ms;
  return compare_sizes(search_among_readers, unused, CROWD, "readers");
}
