/* The time to serve a queue of processes that each take the lock, release it and exit. */
#include <sys/wait.h>

#include "../children.h"
#include "../rows.h"

enum { SMALL_MS, SMALL_ORDER, LARGE_MS, LARGE_ORDER, RATIO };

static struct {
  unsigned served, out_of_turn; /* guarded, like `last_served`, by the lock under test */
  uint64_t last_served;
  struct waiter waiters[];
} *scene;

static void take_turn(unsigned arrival) {
  MUST(wait_for_lock(0));
  if (scene->served++ != arrival) scene->out_of_turn++;
  scene->last_served = now_ns();
  MUST(release_lock(0));
}

static void drain(unsigned count, double *ms, double *out_of_turn) {
  restart_time_limit();
  scene = allocate_shared(sizeof *scene + count * sizeof *scene->waiters);
  for (unsigned i = 0; i < count; i++) start_waiter(&scene->waiters[i], take_turn, i);
  MUST(hold_lock(0));
  /* Each is asleep in its call before the next makes one: that is the order of arrival. */
  for (unsigned i = 0; i < count; i++) {
    let_wait(&scene->waiters[i]);
    await_asleep(&scene->waiters[i]);
  }

  restart_time_limit();
  uint64_t start = now_ns();
  MUST(release_lock(0));
  for (int status; wait(&status) > 0;)
    if (status) fail("a waiter failed");
  expect_count("the number served", scene->served, count);
  *ms = (double)(scene->last_served - start) / MILLISECOND;
  *out_of_turn = scene->out_of_turn;
}

static void measure(struct trial *trial) {
  double *figures = trial->figures;
  create_locks(trial->kind, 1);
  drain(trial->crowd / 10, &figures[SMALL_MS], &figures[SMALL_ORDER]);
  drain(trial->crowd, &figures[LARGE_MS], &figures[LARGE_ORDER]);
  figures[RATIO] = figures[LARGE_MS] / figures[SMALL_MS];
}

const struct method queue_drain = {
    measure,
    3,
    {
        [SMALL_MS] = {"until 100 are served", " ms", 0},
        [SMALL_ORDER] = {"100 in order of arrival", NULL, 0},
        [LARGE_MS] = {"until 1,000 are served", " ms", 0},
        [LARGE_ORDER] = {"1,000 in order of arrival", NULL, 0},
        [RATIO] = {"ratio of the two, within a round", "×", 0},
    },
};
