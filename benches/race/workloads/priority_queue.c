/* The cost of a put and a take on a priority queue with 1,000,000 requests pending, over its cost
 * with 1,000. Each new tag is a random distance below the one just served, so it lands anywhere. */
#include <stdio.h>
#include <udegi.h>

#include "../harness.h"

enum { FEW = 1000, MANY = 1000000, BATCH = 1000, SPREAD = 1 << 30 };

static void put(udg_requests *queue, int64_t tag) {
  MUST(udg_requests_put(queue, (void *)(intptr_t)tag, tag, 0));
}

static double pair_ns(unsigned pending, unsigned ms) {
  udg_requests *queue;
  uint64_t random = 1, pairs = 0, elapsed;
  int64_t last = 0;
  MUST(udg_requests_new(&(udg_requests_attr){.queue = UDG_QUEUE_PRIORITY}, &queue));
  for (unsigned i = 0; i < pending; i++) put(queue, -(int64_t)draw(&random, SPREAD));

  uint64_t start = now_ns();
  do {
    for (unsigned i = 0; i < BATCH; i++, pairs++) {
      void *item;
      MUST(udg_requests_take(queue, &item, 0));
      if ((intptr_t)item > last) fail("a request was served after one of lower priority");
      last = (intptr_t)item;
      put(queue, last - draw(&random, SPREAD));
    }
  } while ((elapsed = now_ns() - start) < ms * MILLISECOND);
  expect_count("the requests pending", udg_requests_length(queue), pending);
  udg_requests_free(queue);
  return (double)elapsed / (double)pairs;
}

struct reading read_priority_growth(unsigned unused, unsigned ms) {
  (void)unused;
  double few = pair_ns(FEW, ms), many = pair_ns(MANY, ms);
  struct reading reading = {.value = many / few};
  snprintf(reading.detail, sizeof reading.detail,
           "a put and a take cost %.0f ns with %d pending, %.0f ns with %d", many, MANY, few, FEW);
  return reading;
}
