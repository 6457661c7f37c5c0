/* As many producers as consumers share a bounded buffer. An operation is one item sent through. */
#include "../harness.h"

/* Each producer's last item, which ends one consumer. */
enum { END = 0 };

struct scene {
  const struct channel_calls *calls;
  void *buffer;
  uint64_t outside;
  _Atomic uint64_t sent, received; /* sums of the items */
};

static void produce(struct worker *self, struct scene *scene) {
  uint64_t sum = 0, random = self->index;
  while (running(self)) {
    uint64_t item = 1 + (uint64_t)draw(&random, UINT32_MAX);
    TIME_WAIT(self->waits, scene->calls->send(scene->buffer, item));
    sum += busy_work(item, scene->outside);
    count_step(self);
  }
  scene->calls->send(scene->buffer, END);
  scene->sent += sum;
}

static void consume(struct worker *self, struct scene *scene) {
  uint64_t sum = 0, item;
  for (;;) {
    TIME_WAIT(self->waits, item = scene->calls->receive(scene->buffer));
    if (item == END) break;
    sum += busy_work(item, scene->outside);
    count_step(self);
  }
  scene->received += sum;
}

static void take_part(struct worker *self) {
  (self->index % 2 ? consume : produce)(self, self->scene);
}

void run_through_buffer(struct trial *trial, const struct channel_calls *calls, void *buffer) {
  struct scene scene = {calls, buffer, .outside = work_steps(trial->workload->outside_ns)};
  run_workers(trial, take_part, &scene, 2);
  expect_count("the sum of the items received", scene.received, scene.sent);
}

void run_buffer(struct trial *trial) {
  const struct channel_calls *calls = trial->peer->channel;
  run_through_buffer(trial, calls, calls->create());
}
