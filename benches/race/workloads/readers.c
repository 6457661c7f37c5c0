/* Threads read a count in shared mode, and now and then add to it in exclusive mode. */
#include <udegi.h>

#include "../harness.h"

struct scene {
  struct lock_calls calls;
  struct guarded *guarded;
  uint64_t inside;
  unsigned one_write_in;
  _Atomic uint64_t writes;
};

static void read_or_write(struct worker *self) {
  struct scene *scene = self->scene;
  const struct lock_calls calls = scene->calls;
  struct guarded *guarded = scene->guarded;
  struct waits *waits = self->waits;
  uint64_t inside = scene->inside, random = self->index, writes = 0;
  unsigned one_write_in = scene->one_write_in;
  while (running(self)) {
    if (!one_write_in || draw(&random, one_write_in) != 0) {
      TIME_WAIT(waits, calls.lock_shared(guarded->lock, UDG_FOREVER));
      uint64_t seen = busy_work(guarded->count, inside);
      if (guarded->count != seen) fail("the count changed under a reader");
      calls.unlock_shared(guarded->lock);
    } else {
      TIME_WAIT(waits, calls.lock(guarded->lock));
      guarded->count = busy_work(guarded->count, inside) + 1;
      calls.unlock(guarded->lock);
      writes++;
    }
    count_step(self);
  }
  scene->writes += writes;
}

void run_mostly_readers(struct trial *trial) {
  struct scene scene = {trial->peer->calls, peer_new_locks(trial->peer, 1),
                        work_steps(trial->workload->inside_ns), trial->workload->one_write_in, 0};
  run_workers(trial, read_or_write, &scene, 1);
  expect_count("the guarded count", scene.guarded->count, scene.writes);
}
