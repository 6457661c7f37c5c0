/* Threads add to a count under a software mutex with one participant for each. An operation is one
 * entry and exit. */
#include <string.h>
#include <udegi.h>

#include "../harness.h"

struct scene {
  udg_softmutex *mutex;
  uint64_t inside;
  _Alignas(128) volatile uint64_t count;
  bool closed;
};

/* The end is agreed inside the section. Under alternation, a thread that stopped outside it would
 * take its turn away with it. */
static void add_inside(struct worker *self) {
  struct scene *scene = self->scene;
  struct waits *waits = self->waits;
  for (bool closed = false; !closed;) {
    TIME_WAIT(waits, MUST(udg_softmutex_enter(scene->mutex, self->index)));
    scene->count = busy_work(scene->count, scene->inside) + 1;
    closed = scene->closed |= !running(self);
    MUST(udg_softmutex_leave(scene->mutex, self->index));
    count_step(self);
  }
}

void run_softmutex(struct trial *trial) {
  if (!trial->peer->algorithm) {
    run_exclusive(trial);
    return;
  }
  /* A tournament for one has no match to play, so a lone thread gets a mutex for two. Alternation
   * would wait for the second for ever. */
  unsigned participants = trial->workload->threads;
  if (participants == 1 && strcmp(trial->peer->algorithm, "alternation") != 0) participants = 2;

  struct scene scene = {.inside = work_steps(trial->workload->inside_ns)};
  MUST(udg_softmutex_new(trial->peer->algorithm, participants, &scene.mutex));
  uint64_t operations = run_workers(trial, add_inside, &scene, 1);
  expect_count("the guarded count", scene.count, operations);
  udg_softmutex_free(scene.mutex);
}

/* Each trial is a process of its own, so its kernel has not started. */
void run_over_interlock(struct trial *trial) {
  MUST(udg_set_interlock(trial->peer->algorithm));
  run_exclusive(trial);
}
