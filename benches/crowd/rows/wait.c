/* The share of one processor that a crowd uses while it waits. */
#include "../children.h"
#include "../rows.h"

enum { WINDOW_SECONDS = 3 };

/* The holder's end lets the waiters through, a moment before it kills them. */
static volatile int *is_over;

static void wait_forever(unsigned index) {
  int result = wait_for_lock(index);
  if (!*is_over) fail("a wait ended, with %d", result);
}

static uint64_t total_cpu_ns(const struct waiter *waiters, unsigned count) {
  uint64_t total = 0;
  for (unsigned i = 0; i < count; i++) {
    clockid_t clock;
    MUST(clock_getcpuclockid(waiters[i].process, &clock));
    total += clock_ns(clock);
  }
  return total;
}

static void measure(struct trial *trial) {
  unsigned count = trial->crowd, locks = trial->kind == RESOURCE ? 1 : count;
  struct waiter *waiters = allocate_shared(count * sizeof *waiters);
  is_over = allocate_shared(sizeof *is_over);
  create_locks(trial->kind, locks);
  for (unsigned i = 0; i < count; i++) start_waiter(&waiters[i], wait_forever, i % locks);
  for (unsigned i = 0; i < locks; i++) MUST(hold_lock(i));

  /* All begin together, so the window includes whatever a wait costs while it is young. */
  for (unsigned i = 0; i < count; i++) let_wait(&waiters[i]);
  for (unsigned i = 0; i < count; i++) await_asleep(&waiters[i]);
  restart_time_limit();

  uint64_t start = now_ns(), before = total_cpu_ns(waiters, count);
  sleep_ns(WINDOW_SECONDS * SECOND);
  uint64_t window = now_ns() - start, used = total_cpu_ns(waiters, count) - before;
  check_children();
  *is_over = 1;
  trial->figures[0] = 100.0 * (double)used / (double)window;
}

const struct method waiting_cost = {measure, 1, {{"share of one processor", "%", 1}}};
