/* Pairs of threads wake each other in turn. An operation is one round trip. */
#include "../harness.h"

struct pair {
  _Alignas(128) const struct channel_calls *calls;
  void *ping, *pong;
  volatile bool over;
  /* On a cache line of its own, as each event is. */
  _Alignas(128) volatile uint64_t answers;
};

/* Reading the answers moves their cache line, so the server checks them only now and then. */
enum { CHECK_EVERY = 256 };

static void serve(struct worker *self, struct pair *pair) {
  for (uint64_t served = 1; running(self); served++) {
    pair->calls->send(pair->ping, 0);
    TIME_WAIT(self->waits, pair->calls->receive(pair->pong));
    if (served % CHECK_EVERY == 0) expect_count("the count of answers", pair->answers, served);
    count_step(self);
  }
  pair->over = true;
  pair->calls->send(pair->ping, 0);
}

static void answer(struct worker *self, struct pair *pair) {
  for (;;) {
    TIME_WAIT(self->waits, pair->calls->receive(pair->ping));
    if (pair->over) return;
    pair->answers++;
    pair->calls->send(pair->pong, 0);
    count_step(self);
  }
}

static void play(struct worker *self) {
  struct pair *pair = (struct pair *)self->scene + self->index / 2;
  (self->index % 2 ? answer : serve)(self, pair);
}

void run_ping_pong(struct trial *trial) {
  const struct channel_calls *calls = trial->peer->channel;
  unsigned count = trial->workload->threads / 2;
  struct pair *pairs = allocate(count * sizeof *pairs);
  for (unsigned i = 0; i < count; i++)
    pairs[i] = (struct pair){.calls = calls, .ping = calls->create(), .pong = calls->create()};
  uint64_t steps = run_workers(trial, play, pairs, 2);
  uint64_t answers = 0;
  for (unsigned i = 0; i < count; i++) answers += pairs[i].answers;
  expect_count("the count of answers", answers, steps - answers);
}
