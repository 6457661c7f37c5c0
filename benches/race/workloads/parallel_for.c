/* The time of a parallel for on two cores, over that of a plain loop. The work grows with the cube
 * of the index, so cutting the range in halves would leave 94% of it to one core. */
#include <stdio.h>
#include <udegi.h>

#include "../harness.h"

enum { INDEXES = 1000 };

struct job {
  uint64_t most_steps, runs[INDEXES];
};

static void work(int64_t index, void *argument) {
  struct job *job = argument;
  double share = (double)index / INDEXES;
  uint64_t steps = (uint64_t)(share * share * share * (double)job->most_steps);
  job->runs[index] = busy_work(job->runs[index], steps) + 1;
}

struct reading read_parallel_time(unsigned unused, unsigned ms) {
  (void)unused;
  /* The mean of the cubes is a quarter, so the plain loop takes about twice `ms`. */
  struct job job = {.most_steps = work_steps(8 * ms * MILLISECOND / INDEXES)};
  unsigned cores = has_two_cores() ? 2 : 1;
  confine(0, cores);

  uint64_t start = now_ns();
  for (int64_t index = 0; index < INDEXES; index++) work(index, &job);
  uint64_t middle = now_ns();
  MUST(udg_parallel_for(0, INDEXES, work, &job));
  double plain = (double)(middle - start), parallel = (double)(now_ns() - middle);
  for (int index = 0; index < INDEXES; index++) expect_count("an index's runs", job.runs[index], 2);

  struct reading reading = {.value = parallel / plain};
  snprintf(reading.detail, sizeof reading.detail, "a speed-up of %.2f with %u cores",
           plain / parallel, cores);
  return reading;
}
