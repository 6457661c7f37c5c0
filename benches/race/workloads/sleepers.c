/* Request threads that mostly sleep, and take one lock each time they wake. An operation is one
 * request, and its wait is all of it: the lock, the section and the unlock. A thread that gives its
 * processor to a busy neighbour in any of the three loses a time slice, which the tail shows. */
#include "../harness.h"

/* Each pause is drawn anew, so that the threads neither fall into step nor differ in their rates. */
enum { LEAST_PAUSE_NS = 200000, SPREAD_NS_PER_THREAD = 13000 };

struct scene {
  struct lock_calls calls;
  struct guarded *guarded;
  uint64_t inside;
  uint32_t spread_ns;
};

static void serve(const struct scene *scene) {
  struct guarded *guarded = scene->guarded;
  scene->calls.lock(guarded->lock);
  guarded->count = busy_work(guarded->count, scene->inside) + 1;
  scene->calls.unlock(guarded->lock);
}

static void sleep_and_serve(struct worker *self) {
  const struct scene *scene = self->scene;
  uint64_t random = self->index;
  /* A thread's first call may set it up, and there are few enough requests for that to show. */
  serve(scene);
  count_step(self);
  while (running(self)) {
    sleep_ns(LEAST_PAUSE_NS + draw(&random, scene->spread_ns));
    TIME_WAIT(self->waits, serve(scene));
    count_step(self);
  }
}

void run_sleepers(struct trial *trial) {
  const struct workload *workload = trial->workload;
  struct scene scene = {trial->peer->calls, peer_new_locks(trial->peer, 1),
                        work_steps(workload->inside_ns), workload->threads * SPREAD_NS_PER_THREAD};
  uint64_t requests = run_workers(trial, sleep_and_serve, &scene, 1);
  expect_count("the guarded count", scene.guarded->count, requests);
}
