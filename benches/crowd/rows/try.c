/* The time of a try that fails because a live process holds the lock. */
#include <errno.h>

#include "../children.h"
#include "../percentile.h"
#include "../rows.h"

enum { MOST_TRIES = 10000, PAUSE_MS = 10 };

/* Tries for a second at most. Each time includes one reading of the clock. */
static double median_try_us(uint64_t pause) {
  static double times[MOST_TRIES];
  unsigned count = 0;
  uint64_t end = now_ns() + SECOND;
  do {
    if (pause) sleep_ns(pause);
    uint64_t start = now_ns();
    int result = try_lock(0);
    times[count++] = (double)(now_ns() - start) / 1000;
    if (result != EBUSY) fail("a try got %d, not EBUSY", result);
  } while (count < MOST_TRIES && now_ns() < end);
  return percentile(times, count, 50);
}

static void measure(struct trial *trial) {
  create_locks(trial->kind, 1);
  join_kernel();
  start_idle_children(trial->crowd);
  start_idle_child(true);
  restart_time_limit();

  double back_to_back = median_try_us(0), apart = median_try_us(PAUSE_MS * MILLISECOND);
  check_children();
  trial->figures[0] = back_to_back;
  trial->figures[1] = apart;
}

const struct method failed_try = {
    measure, 1, {{"median, back to back", " µs", 5}, {"median, 10 ms apart", " µs", 5}}};
