/* The rate of two threads on unrelated objects, over the rate of one. Calls that take no turns give 2.
 * Two objects may fall in one partition by chance, so each repetition has new ones. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <udegi.h>

#include "../harness.h"

enum { REPETITIONS = 11 };

/* One thread's objects. */
struct desk {
  _Alignas(128) udg_key key;
  _Alignas(128) udg_sem from;
  _Alignas(128) udg_sem to;
  _Alignas(128) char name[32];
  enum unrelated_load load;
  bool alone; /* no other thread is at work */
};

static void expect_timeout(int result) { expect_count("the result of a hopeless wait", result, ETIMEDOUT); }

static void operate(struct desk *desk) {
  switch (desk->load) {
    case BARE_WORK: busy_work(1, 100); break;
    case ENQ_AND_DEQ: {
      udg_resource resource = {"RACE", desk->name, strlen(desk->name), UDG_EXCLUSIVE, UDG_SCOPE_STEP};
      MUST(udg_enq(&resource, 1, UDG_FOREVER));
      MUST(udg_deq(&resource, 1));
      break;
    }
    case TWO_STEPS: {
      udg_sem_step steps[] = {{&desk->from, -1, UDG_NO_FLOOR}, {&desk->to, 1, UDG_NO_CEILING}};
      MUST(udg_sem_apply(steps, COUNT(steps), UDG_FOREVER));
      break;
    }
    case UNNAMED_KEY:
    case NAMED_KEY:
      MUST(udg_key_init(&desk->key, &(udg_key_attr){.name = desk->load == NAMED_KEY ? desk->name : NULL}));
      MUST(udg_key_destroy(&desk->key));
      break;
    case KEY_QUEUE: expect_timeout(udg_lock_timed(&desk->key, 1)); break;
    case SEMAPHORE_QUEUE: expect_timeout(udg_sem_apply(&(udg_sem_step){&desk->from, -1, 0}, 1, 1)); break;
  }
}

static long own_sleeps(void) {
  struct rusage usage;
  MUST(getrusage(RUSAGE_THREAD, &usage));
  return usage.ru_nvcsw;
}

/* A load that slept by itself would double with two threads, whatever the locks did. */
static void work(struct worker *self) {
  struct desk *desk = (struct desk *)self->scene + self->index;
  long before = own_sleeps();
  for (; running(self); count_step(self)) TIME_WAIT(self->waits, operate(desk));
  if (desk->alone && (uint64_t)(own_sleeps() - before) > 10 + self->done / 100)
    fail("the load sleeps even on one thread");
}

/* The calling thread is idle while the others work, and holds the keys that they queue for. */
static struct desk *new_desks(enum unrelated_load load) {
  struct desk *desks = allocate(2 * sizeof *desks);
  for (struct desk *desk = desks; desk < desks + 2; desk++) {
    desk->load = load;
    snprintf(desk->name, sizeof desk->name, "%p", (void *)desk);
    if (load != KEY_QUEUE) continue;
    MUST(udg_key_init(&desk->key, &(udg_key_attr){.queue = UDG_QUEUE_FIFO}));
    MUST(udg_lock(&desk->key));
  }
  return desks;
}

static atomic_bool stop_showing;

static void *show_waits(void *desk) {
  confine(1, 1);
  while (!stop_showing) operate(desk);
  return NULL;
}

/* A wait that gave up before it had a place in the queue would measure nothing. */
static void expect_to_see_a_waiter(struct desk *desk) {
  pthread_t waiter = start_thread(show_waits, desk);
  uint64_t deadline = now_ns() + 5000 * MILLISECOND;
  while (!(desk->load == KEY_QUEUE ? udg_key_waiters(&desk->key) : udg_sem_waiters(&desk->from)))
    if (now_ns() > deadline) fail("a wait of 1 ns never has a place in the queue");
  stop_showing = true;
  MUST(pthread_join(waiter, NULL));
}

static struct figures measure(unsigned threads, struct desk *desks, unsigned ms, bool times_waits) {
  struct workload workload = {.threads = threads, .placement = PINNED_APART};
  struct trial trial = {.workload = &workload, .ms = (ms + 4) / 5, .times_waits = times_waits};
  desks->alone = threads == 1;
  run_workers(&trial, work, desks, 1);
  return trial.figures;
}

struct repetition {
  double ratio, one, two, slowest_share;
};

static int by_ratio(const void *left, const void *right) {
  double a = ((const struct repetition *)left)->ratio, b = ((const struct repetition *)right)->ratio;
  return (a > b) - (a < b);
}

struct reading read_unrelated_rate(unsigned load, unsigned ms) {
  struct repetition repetitions[REPETITIONS];
  if (load == KEY_QUEUE || load == SEMAPHORE_QUEUE) expect_to_see_a_waiter(new_desks(load));
  for (struct repetition *it = repetitions; it < repetitions + REPETITIONS; it++) {
    struct desk *desks = new_desks(load);
    it->one = measure(1, desks, ms, false).per_second;
    struct figures both = measure(2, desks, ms, false);
    it->two = both.per_second;
    it->slowest_share = both.slowest_share;
    it->ratio = it->one ? it->two / it->one : 0;
  }
  qsort(repetitions, REPETITIONS, sizeof *repetitions, by_ratio);
  const struct repetition *median = &repetitions[REPETITIONS / 2];
  struct reading reading = {.value = median->ratio};
  double p999_ns = measure(2, new_desks(load), ms, true).p999_ns;
  snprintf(reading.detail, sizeof reading.detail,
           "%.2f M/s with two threads, p99.9 %.0f ns, slowest thread's share %.2f; %.2f M/s with one",
           median->two / 1e6, p999_ns, median->slowest_share, median->one / 1e6);
  return reading;
}
