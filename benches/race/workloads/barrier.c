/* Threads meet at a barrier, which the last to arrive opens with a broadcast. An operation is one
 * phase, and a wait is one thread's whole stay at the barrier. */
#include "../harness.h"

struct scene {
  const struct peer *peer;
  void *lock, *opened;
  unsigned threads;
  uint64_t outside;
  _Alignas(128) unsigned arrived;
  uint64_t phase;
  bool over;
};

/* The last to arrive decides for all whether to go on. A thread that stopped by itself would leave
 * the others waiting. */
static bool meet(struct worker *self, struct scene *scene, uint64_t phase) {
  const struct peer *peer = scene->peer;
  peer->calls.lock(scene->lock);
  expect_count("the barrier's phase", scene->phase, phase);
  if (++scene->arrived == scene->threads) {
    scene->arrived = 0;
    scene->phase++;
    scene->over = !running(self);
    peer->cond_calls.broadcast(scene->opened);
  }
  while (scene->phase == phase) peer_cond_wait(peer, scene->opened, scene->lock);
  bool over = scene->over;
  peer->calls.unlock(scene->lock);
  return over;
}

static void work_in_phases(struct worker *self) {
  struct scene *scene = self->scene;
  bool over = false;
  for (uint64_t phase = 0; !over; phase++) {
    busy_work(phase, scene->outside);
    TIME_WAIT(self->waits, over = meet(self, scene, phase));
    count_step(self);
  }
}

void run_barrier(struct trial *trial) {
  const struct peer *peer = trial->peer;
  unsigned threads = trial->workload->threads;
  struct scene scene = {peer, peer_new_locks(peer, 1)->lock, peer_new_cond(peer), threads,
                        .outside = work_steps(trial->workload->outside_ns)};
  uint64_t passages = run_workers(trial, work_in_phases, &scene, threads);
  expect_count("the count of passages", passages, scene.phase * threads);
}
