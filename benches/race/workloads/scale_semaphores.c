/* How the cost of V grows with the waiters. Each load makes as many calls, or releases as many
 * tasks, as a fixed share of the waiters, and only the task that gives is timed. */
#include <udegi.h>

#include "../scale.h"

enum { WAITERS = 400, OUT_OF_REACH = 1000000 };

struct waiter {
  udg_sem_step steps[2];
  size_t step_count;
  pthread_t thread;
};

struct line {
  udg_sem sem, second;
  unsigned length;
  struct waiter waiters[];
};

static struct line *new_line(unsigned capacity, udg_queue queue) {
  struct line *line = allocate(sizeof *line + capacity * sizeof *line->waiters);
  MUST(udg_sem_init(&line->sem, 0, &(udg_sem_attr){.queue = queue}));
  return line;
}

static void *apply_steps(void *arg) {
  struct waiter *waiter = arg;
  MUST(udg_sem_apply(waiter->steps, waiter->step_count, UDG_FOREVER));
  return NULL;
}

/* With two steps, the waiter also wants a unit of the second semaphore. */
static void join_line(struct line *line, int64_t units, int64_t floor, size_t step_count) {
  struct waiter *waiter = &line->waiters[line->length++];
  *waiter = (struct waiter){{{&line->sem, -units, floor}, {&line->second, -1, 0}}, step_count, 0};
  waiter->thread = start_thread(apply_steps, waiter);
}

static void await_line(struct line *line) { AWAIT(udg_sem_waiters(&line->sem) == line->length); }

static void give(udg_sem *sem, int64_t units) {
  MUST(udg_sem_apply(&(udg_sem_step){sem, units, UDG_NO_CEILING}, 1, 0));
}

/* Returns the CPU time since `start`, checks how many still wait, and lets them go. */
static uint64_t dismiss(struct line *line, uint64_t start, unsigned still_waiting) {
  uint64_t cost = own_cpu_ns() - start;
  expect_count("the number of waiters", udg_sem_waiters(&line->sem), still_waiting);
  give(&line->second, line->length);
  give(&line->sem, (int64_t)OUT_OF_REACH * (line->length + 1));
  for (unsigned i = 0; i < line->length; i++) MUST(pthread_join(line->waiters[i].thread, NULL));
  return cost;
}

/* Units come one by one, and nobody can go on. On a FIFO semaphore one large request at the head
 * is enough for that; on any other, every request has to be large. */
static uint64_t give_too_little(unsigned waiters, unsigned queue) {
  struct line *line = new_line(waiters, queue);
  join_line(line, OUT_OF_REACH, 0, 1);
  await_line(line);
  while (line->length < waiters) join_line(line, queue == UDG_QUEUE_FIFO ? 1 : OUT_OF_REACH, 0, 1);
  await_line(line);
  uint64_t start = own_cpu_ns();
  for (unsigned i = 0; i < waiters; i++) MUST(udg_v(&line->sem));
  return dismiss(line, start, waiters);
}

/* One step releases the later half of the waiters, past an earlier half that cannot go on. A FIFO
 * semaphore lets them overtake only requests with another floor. */
static uint64_t release_batch(unsigned waiters, unsigned queue) {
  struct line *line = new_line(waiters, queue);
  while (line->length < waiters / 2) join_line(line, OUT_OF_REACH, queue == UDG_QUEUE_FIFO ? 1 : 0, 1);
  await_line(line);
  while (line->length < waiters) join_line(line, 1, 0, 1);
  await_line(line);
  uint64_t start = own_cpu_ns();
  give(&line->sem, waiters / 2);
  return dismiss(line, start, waiters / 2);
}

/* Each waiter has a floor of its own, the latest the lowest, and each step releases one. */
static uint64_t call_tickets(unsigned waiters, unsigned queue) {
  struct line *line = new_line(waiters, queue);
  for (unsigned ticket = waiters; ticket > 0; ticket--) join_line(line, 1, ticket, 1);
  await_line(line);
  uint64_t start = own_cpu_ns();
  for (unsigned i = 0; i < waiters; i++) give(&line->sem, 2);
  return dismiss(line, start, 0);
}

/* A unit comes and goes, while a second semaphore holds all the waiters up. */
static uint64_t pass_held_lists(unsigned waiters, unsigned queue) {
  struct line *line = new_line(waiters, queue);
  while (line->length < waiters) join_line(line, 1, 0, 2);
  await_line(line);
  uint64_t start = own_cpu_ns();
  for (unsigned i = 0; i < waiters / 2; i++) {
    MUST(udg_v(&line->sem));
    MUST(udg_p(&line->sem));
  }
  return dismiss(line, start, waiters);
}

struct reading read_stuck_waiters(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(give_too_little, queue, WAITERS, "waiters");
}

struct reading read_batch(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(release_batch, queue, WAITERS, "waiters");
}

struct reading read_tickets(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(call_tickets, queue, WAITERS, "waiters");
}

struct reading read_held_lists(unsigned queue, unsigned ms) {
  (void)ms;
  return compare_sizes(pass_held_lists, queue, WAITERS, "waiters");
}
