/* Threads add to counts under exclusive locks. An operation is one lock and unlock. */
#include "../harness.h"

struct scene {
  struct lock_calls calls;
  struct guarded *locks;
  unsigned keys;
  uint64_t inside, outside;
};

static void add_under_lock(struct worker *self) {
  const struct scene scene = *(struct scene *)self->scene;
  struct waits *waits = self->waits;
  uint64_t random = self->index;
  while (running(self)) {
    struct guarded *guarded = scene.locks;
    if (scene.keys > 1) guarded += draw(&random, scene.keys);
    TIME_WAIT(waits, scene.calls.lock(guarded->lock));
    uint64_t count = busy_work(guarded->count, scene.inside) + 1;
    guarded->count = count;
    scene.calls.unlock(guarded->lock);
    count_step(self);
    busy_work(count, scene.outside);
  }
}

void run_exclusive(struct trial *trial) {
  const struct workload *workload = trial->workload;
  unsigned keys = workload->keys ? workload->keys : 1;
  struct scene scene = {trial->peer->calls, peer_new_locks(trial->peer, keys), keys,
                        work_steps(workload->inside_ns), work_steps(workload->outside_ns)};
  uint64_t operations = run_workers(trial, add_under_lock, &scene, 1);
  uint64_t counted = 0;
  for (unsigned i = 0; i < keys; i++) counted += scene.locks[i].count;
  expect_count("the guarded count", counted, operations);
}
