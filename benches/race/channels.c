/* Events and bounded buffers, each written once on udegi and once on pthreads. */
#include <pthread.h>
#include <udegi.h>

#include "peers.h"
#include "system.h"

static void *ecb_create(void) { return allocate(sizeof(udg_ecb)); }

static void ecb_send(void *ecb, uint64_t item) {
  (void)item;
  MUST(udg_post(ecb, 0));
}

static uint64_t ecb_receive(void *ecb) {
  MUST(udg_wait(ecb));
  *(volatile udg_ecb *)ecb = 0;
  return 0;
}

const struct channel_calls ecb_event = {ecb_create, ecb_send, ecb_receive};

struct flag {
  pthread_mutex_t mutex;
  pthread_cond_t raised;
  bool up;
};

static void *flag_create(void) {
  struct flag *flag = allocate(sizeof *flag);
  *flag = (struct flag){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, false};
  return flag;
}

/* Signalling after the unlock, here and below, spares the woken thread a wait for the mutex. */
static void flag_send(void *channel, uint64_t item) {
  struct flag *flag = channel;
  (void)item;
  MUST(pthread_mutex_lock(&flag->mutex));
  flag->up = true;
  MUST(pthread_mutex_unlock(&flag->mutex));
  MUST(pthread_cond_signal(&flag->raised));
}

static uint64_t flag_receive(void *channel) {
  struct flag *flag = channel;
  MUST(pthread_mutex_lock(&flag->mutex));
  while (!flag->up) MUST(pthread_cond_wait(&flag->raised, &flag->mutex));
  flag->up = false;
  MUST(pthread_mutex_unlock(&flag->mutex));
  return 0;
}

const struct channel_calls condvar_event = {flag_create, flag_send, flag_receive};

/* On one semaphore, an item goes in before it is counted and comes out after it is discounted. So
 * the ring needs a slot for each producer and consumer beyond the capacity. */
enum { CAPACITY = 64, SLOTS = 1024 };

struct ring {
  uint64_t sent, received, items[SLOTS];
};

static void ring_put(struct ring *ring, uint64_t item) { ring->items[ring->sent++ % SLOTS] = item; }

static uint64_t ring_take(struct ring *ring) { return ring->items[ring->received++ % SLOTS]; }

struct counted_ring {
  udg_sem position;
  udg_key key;
  struct ring ring;
};

static void *counted_create(void) { return allocate(sizeof(struct counted_ring)); }

static void counted_send(void *channel, uint64_t item) {
  struct counted_ring *buffer = channel;
  MUST(udg_lock(&buffer->key));
  ring_put(&buffer->ring, item);
  MUST(udg_unlock(&buffer->key));
  MUST(udg_v_star(&buffer->position, CAPACITY));
}

static uint64_t counted_receive(void *channel) {
  struct counted_ring *buffer = channel;
  MUST(udg_p_star(&buffer->position, 0));
  MUST(udg_lock(&buffer->key));
  uint64_t item = ring_take(&buffer->ring);
  MUST(udg_unlock(&buffer->key));
  return item;
}

const struct channel_calls semaphore_buffer = {counted_create, counted_send, counted_receive};

struct monitor {
  pthread_mutex_t mutex;
  pthread_cond_t has_room, has_item;
  unsigned capacity;
  struct ring ring;
};

void *new_monitor(unsigned capacity) {
  struct monitor *buffer = allocate(sizeof *buffer);
  buffer->capacity = capacity;
  MUST(pthread_mutex_init(&buffer->mutex, NULL));
  MUST(pthread_cond_init(&buffer->has_room, NULL));
  MUST(pthread_cond_init(&buffer->has_item, NULL));
  return buffer;
}

static void *monitor_create(void) { return new_monitor(CAPACITY); }

void monitor_send(void *channel, uint64_t item) {
  struct monitor *buffer = channel;
  MUST(pthread_mutex_lock(&buffer->mutex));
  while (buffer->ring.sent - buffer->ring.received == buffer->capacity)
    MUST(pthread_cond_wait(&buffer->has_room, &buffer->mutex));
  ring_put(&buffer->ring, item);
  MUST(pthread_mutex_unlock(&buffer->mutex));
  MUST(pthread_cond_signal(&buffer->has_item));
}

uint64_t monitor_receive(void *channel) {
  struct monitor *buffer = channel;
  MUST(pthread_mutex_lock(&buffer->mutex));
  while (buffer->ring.sent == buffer->ring.received)
    MUST(pthread_cond_wait(&buffer->has_item, &buffer->mutex));
  uint64_t item = ring_take(&buffer->ring);
  MUST(pthread_mutex_unlock(&buffer->mutex));
  MUST(pthread_cond_signal(&buffer->has_room));
  return item;
}

const struct channel_calls condvar_buffer = {monitor_create, monitor_send, monitor_receive};
