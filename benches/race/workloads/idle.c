/* The CPU time that a task uses while it waits one second. */
#include <stdio.h>
#include <udegi.h>

#include "../harness.h"

struct scene {
  enum idle_wait kind;
  udg_ecb ecb;
  udg_key key;
  udg_sem sem;
  atomic_bool waiting, released;
  uint64_t cpu_ns, waited_ns;
};

static void *wait_for_release(void *arg) {
  struct scene *scene = arg;
  bool on_key = scene->kind == ON_KEY || scene->kind == ON_FIFO_KEY;
  uint64_t start = now_ns(), cpu = clock_ns(CLOCK_THREAD_CPUTIME_ID);
  scene->waiting = true;
  if (scene->kind == ON_ECB) MUST(udg_wait(&scene->ecb));
  if (scene->kind == ON_SEMAPHORE) MUST(udg_p(&scene->sem));
  if (on_key) MUST(udg_lock(&scene->key));
  scene->cpu_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - cpu;
  scene->waited_ns = now_ns() - start;
  if (!scene->released) fail("the wait ended early");
  if (on_key) MUST(udg_unlock(&scene->key));
  return NULL;
}

struct reading read_idle_cpu(unsigned kind, unsigned ms) {
  (void)ms;
  struct scene scene = {.kind = kind};
  udg_key_attr attr = {.queue = kind == ON_FIFO_KEY ? UDG_QUEUE_FIFO : UDG_QUEUE_ANY};
  MUST(udg_key_init(&scene.key, &attr));
  MUST(udg_lock(&scene.key));
  pthread_t waiter = start_thread(wait_for_release, &scene);
  while (!scene.waiting) sleep_ns(MILLISECOND);
  sleep_ns(1000 * MILLISECOND);

  scene.released = true;
  MUST(udg_post(&scene.ecb, 0));
  MUST(udg_v(&scene.sem));
  MUST(udg_unlock(&scene.key));
  MUST(pthread_join(waiter, NULL));

  struct reading reading = {.value = (double)scene.cpu_ns / MILLISECOND};
  snprintf(reading.detail, sizeof reading.detail, "in a wait of %.2f s",
           (double)scene.waited_ns / 1e9);
  return reading;
}
