/* The textbook bounded buffer, on any peer's lock and two of its condition variables. It signals
 * with the lock held, as most programs do. */
#include "../harness.h"

struct buffer {
  const struct peer *peer;
  void *lock, *has_room, *has_item;
  unsigned slots;
  _Alignas(128) unsigned oldest, held;
  uint64_t items[];
};

static void put(void *channel, uint64_t item) {
  struct buffer *buffer = channel;
  const struct peer *peer = buffer->peer;
  peer->calls.lock(buffer->lock);
  while (buffer->held == buffer->slots) peer_cond_wait(peer, buffer->has_room, buffer->lock);
  buffer->items[(buffer->oldest + buffer->held++) % buffer->slots] = item;
  peer->cond_calls.signal(buffer->has_item);
  peer->calls.unlock(buffer->lock);
}

static uint64_t take(void *channel) {
  struct buffer *buffer = channel;
  const struct peer *peer = buffer->peer;
  peer->calls.lock(buffer->lock);
  while (buffer->held == 0) peer_cond_wait(peer, buffer->has_item, buffer->lock);
  uint64_t item = buffer->items[buffer->oldest];
  buffer->oldest = (buffer->oldest + 1) % buffer->slots;
  buffer->held--;
  peer->cond_calls.signal(buffer->has_room);
  peer->calls.unlock(buffer->lock);
  return item;
}

void run_cond_buffer(struct trial *trial) {
  static const struct channel_calls calls = {.send = put, .receive = take};
  const struct peer *peer = trial->peer;
  unsigned slots = trial->workload->slots;
  struct buffer *buffer = allocate(sizeof *buffer + slots * sizeof *buffer->items);
  *buffer = (struct buffer){peer, peer_new_locks(peer, 1)->lock, peer_new_cond(peer),
                            peer_new_cond(peer), .slots = slots};
  run_through_buffer(trial, &calls, buffer);
}
