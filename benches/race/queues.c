/* FIFO request queues of one capacity: udegi's, a pthread monitor, and crossbeam-channel. */
#include <dlfcn.h>
#include <udegi.h>

#include "peers.h"
#include "system.h"

enum { CAPACITY = 1024 };

static void *requests_create(void) {
  udg_requests *queue;
  MUST(udg_requests_new(&(udg_requests_attr){.capacity = CAPACITY}, &queue));
  return queue;
}

static void requests_send(void *queue, uint64_t item) {
  MUST(udg_requests_put(queue, (void *)(uintptr_t)item, 0, UDG_FOREVER));
}

static uint64_t requests_receive(void *queue) {
  void *item;
  MUST(udg_requests_take(queue, &item, UDG_FOREVER));
  return (uintptr_t)item;
}

const struct channel_calls request_queue = {requests_create, requests_send, requests_receive};

static void *monitor_create(void) { return new_monitor(CAPACITY); }

const struct channel_calls condvar_queue = {monitor_create, monitor_send, monitor_receive};

static void (*library_send)(void *, uint64_t);
static uint64_t (*library_receive)(void *);

/* peer_load has opened the library, or else the peer does not race. */
static void *channel_create(void) {
  void *library = dlopen(CROSSBEAM_LIBRARY, RTLD_NOW);
  void *(*create)(size_t) = dlsym(library, "crossbeam_create");
  library_send = dlsym(library, "crossbeam_send");
  library_receive = dlsym(library, "crossbeam_receive");
  return create(CAPACITY);
}

static void channel_send(void *channel, uint64_t item) { library_send(channel, item); }
static uint64_t channel_receive(void *channel) { return library_receive(channel); }

const struct channel_calls crossbeam_queue = {channel_create, channel_send, channel_receive};
