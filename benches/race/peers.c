/* The table of peers, and how their calls are found. A new lock is one entry here. */
#include "peers.h"

#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <udegi.h>

#include "system.h"

_Static_assert(sizeof(pthread_rwlock_t) <= offsetof(struct guarded, count),
               "the largest lock fits");

static int init_fifo_key(void *key) {
  return udg_key_init(key, &(udg_key_attr){.queue = UDG_QUEUE_FIFO});
}

static int init_priority_key(void *key) {
  return udg_key_init(key, &(udg_key_attr){.queue = UDG_QUEUE_PRIORITY});
}

static int init_mutex(void *mutex, int type, int protocol) {
  pthread_mutexattr_t attr;
  MUST(pthread_mutexattr_init(&attr));
  MUST(pthread_mutexattr_settype(&attr, type));
  MUST(pthread_mutexattr_setprotocol(&attr, protocol));
  return pthread_mutex_init(mutex, &attr);
}

static int init_normal(void *mutex) { return pthread_mutex_init(mutex, NULL); }

static int init_adaptive(void *mutex) {
  return init_mutex(mutex, PTHREAD_MUTEX_ADAPTIVE_NP, PTHREAD_PRIO_NONE);
}

static int init_inheriting(void *mutex) {
  return init_mutex(mutex, PTHREAD_MUTEX_NORMAL, PTHREAD_PRIO_INHERIT);
}

static int init_rwlock(void *lock) { return pthread_rwlock_init(lock, NULL); }
static int init_udg_sem(void *sem) { return udg_sem_init(sem, 1, NULL); }
static int init_posix_sem(void *sem) { return sem_init(sem, 0, 1); }

#define LINKED(...) .symbols = {__VA_ARGS__}, .returns_status = true
#define KEY LINKED("udg_lock", "udg_unlock")
#define PTHREAD_MUTEX LINKED("pthread_mutex_lock", "pthread_mutex_unlock")
#define ALGORITHM(name) {name, SOFT_MUTEXES | INTERLOCKS, RIVAL, KEY, .algorithm = name}

struct peer peers[] = {
    {"udegi", MUTEXES, SUBJECT, KEY},
    {"udegi", CONDITIONS, SUBJECT, KEY,
     .cond_symbols = {"udg_cond_wait", "udg_cond_signal", "udg_cond_broadcast"}},
    {"udegi", FIFO_LOCKS, SUBJECT, KEY, .init = init_fifo_key},
    {"udegi", PRIORITY_LOCKS, SUBJECT, KEY, .init = init_priority_key},
    {"udegi", SHARED_LOCKS, SUBJECT,
     LINKED("udg_lock", "udg_unlock", "udg_lock_shared", "udg_unlock")},
    {"udegi", SEMAPHORES, SUBJECT, LINKED("udg_p", "udg_v"), .init = init_udg_sem},
    {"udegi", EVENTS, SUBJECT, .channel = &ecb_event},
    {"udegi", BUFFERS, SUBJECT, .channel = &semaphore_buffer},

    {"pthread", MUTEXES | CONDITIONS | SOFT_MUTEXES, BASELINE, PTHREAD_MUTEX, .init = init_normal,
     .cond_symbols = {"pthread_cond_wait", "pthread_cond_signal", "pthread_cond_broadcast"}},
    {"pthread-adaptive", MUTEXES, RIVAL, PTHREAD_MUTEX, .init = init_adaptive},
    {"pthread-pi", FIFO_LOCKS | PRIORITY_LOCKS, BASELINE, PTHREAD_MUTEX, .init = init_inheriting},
    {"pthread-rwlock", SHARED_LOCKS, BASELINE, .init = init_rwlock,
     LINKED("pthread_rwlock_wrlock", "pthread_rwlock_unlock", "pthread_rwlock_rdlock",
            "pthread_rwlock_unlock")},
    {"sem_t", SEMAPHORES, BASELINE, LINKED("sem_wait", "sem_post"), .init = init_posix_sem},
    {"pthread-cond", EVENTS, BASELINE, .channel = &condvar_event},
    {"pthread-cond", BUFFERS, BASELINE, .channel = &condvar_buffer},

    {"parking_lot", MUTEXES | CONDITIONS, RIVAL, .library = "libpeer_parking_lot.so",
     .init_symbol = "parking_lot_mutex_init",
     .symbols = {"parking_lot_mutex_lock", "parking_lot_mutex_unlock"},
     .cond_init_symbol = "parking_lot_cond_init",
     .cond_symbols = {"parking_lot_cond_wait", "parking_lot_cond_signal",
                      "parking_lot_cond_broadcast"}},
    {"parking_lot", SHARED_LOCKS, RIVAL, .library = "libpeer_parking_lot.so",
     .init_symbol = "parking_lot_rwlock_init",
     .symbols = {"parking_lot_write_lock", "parking_lot_write_unlock", "parking_lot_read_lock",
                 "parking_lot_read_unlock"}},
    {"nsync", MUTEXES | CONDITIONS | SHARED_LOCKS, RIVAL, .library = "libnsync.so.1",
     .init_symbol = "nsync_mu_init",
     .symbols = {"nsync_mu_lock", "nsync_mu_unlock", "nsync_mu_rlock", "nsync_mu_runlock"},
     .cond_init_symbol = "nsync_cv_init",
     .cond_symbols = {"nsync_cv_wait", "nsync_cv_signal", "nsync_cv_broadcast"}},
    {"abseil", MUTEXES | CONDITIONS | SHARED_LOCKS, RIVAL, .library = "libpeer_abseil.so",
     .init_symbol = "Mutex", .symbols = {"Lock", "Unlock", "ReaderLock", "ReaderUnlock"},
     .cond_init_symbol = "CondVar", .cond_symbols = {"Wait", "Signal", "SignalAll"}},
    {"crossbeam-sharded", SHARED_LOCKS, RIVAL, .library = CROSSBEAM_LIBRARY,
     .init_symbol = "sharded_init",
     .symbols = {"sharded_write_lock", "sharded_write_unlock", "sharded_read_lock",
                 "sharded_read_unlock"}},

    {"udegi", PROCESS_MUTEXES, SUBJECT, KEY, .job = &common_key},
    {"pthread-robust", PROCESS_MUTEXES, BASELINE, PTHREAD_MUTEX, .job = &robust_mutex},
    {"udegi", RESOURCES, SUBJECT, .job = &system_resource},
    {"flock", RESOURCES, BASELINE, .job = &file_lock},

    {"udegi", REQUEST_QUEUES, SUBJECT, .channel = &request_queue},
    {"pthread-cond", REQUEST_QUEUES, BASELINE, .channel = &condvar_queue},
    {"crossbeam", REQUEST_QUEUES, RIVAL, .library = CROSSBEAM_LIBRARY, .channel = &crossbeam_queue},

    {"native", INTERLOCKS, BASELINE, KEY, .algorithm = "native"},
    {"alternation", SOFT_MUTEXES, RIVAL, .algorithm = "alternation"},
    ALGORITHM("dekker"),
    ALGORITHM("peterson"),
    ALGORITHM("dijkstra"),
    ALGORITHM("knuth"),
    ALGORITHM("eisenberg-mcguire"),
    ALGORITHM("bakery"),
    ALGORITHM("saito"),
    ALGORITHM("test-and-set"),
};
const size_t peer_count = COUNT(peers);

/* A library whose symbols have no fixed names exports race_symbol to look them up. */
static void *find(struct peer *peer, void *library, const char *symbol) {
  if (!symbol) return NULL;
  void *(*look_up)(const char *) = dlsym(library, "race_symbol");
  void *address = look_up ? look_up(symbol) : dlsym(library, symbol);
  if (!address) snprintf(peer->missing, sizeof peer->missing, "it has no %s", symbol);
  return address;
}

void peer_load(struct peer *peer) {
  void *library = dlopen(peer->library, RTLD_NOW);
  if (!library) {
    snprintf(peer->missing, sizeof peer->missing, "%s", dlerror());
    return;
  }
  peer->library_init = find(peer, library, peer->init_symbol);
  peer->calls.lock = find(peer, library, peer->symbols[0]);
  peer->calls.unlock = find(peer, library, peer->symbols[1]);
  peer->calls.lock_shared = find(peer, library, peer->symbols[2]);
  peer->calls.unlock_shared = find(peer, library, peer->symbols[3]);
  peer->library_cond_init = find(peer, library, peer->cond_init_symbol);
  peer->cond_calls.wait = find(peer, library, peer->cond_symbols[0]);
  peer->cond_calls.signal = find(peer, library, peer->cond_symbols[1]);
  peer->cond_calls.broadcast = find(peer, library, peer->cond_symbols[2]);
}

/* The timed loops ignore results, so a call that only ever fails must be caught here. */
static void check_calls_succeed(const struct lock_calls *calls, void *lock) {
  MUST(calls->lock(lock));
  MUST(calls->unlock(lock));
  if (!calls->lock_shared) return;
  MUST(calls->lock_shared(lock, UDG_FOREVER));
  MUST(calls->unlock_shared(lock));
}

struct guarded *peer_new_locks(const struct peer *peer, size_t count) {
  struct guarded *locks = allocate(count * sizeof *locks);
  for (size_t i = 0; i < count; i++) {
    if (peer->init) MUST(peer->init(locks[i].lock));
    if (peer->library_init) peer->library_init(locks[i].lock);
  }
  if (peer->returns_status) check_calls_succeed(&peer->calls, locks->lock);
  return locks;
}

void *peer_new_cond(const struct peer *peer) {
  void *cond = allocate(sizeof(pthread_cond_t)); /* the largest */
  if (peer->library_cond_init) peer->library_cond_init(cond);
  return cond;
}

void peer_cond_wait(const struct peer *peer, void *cond, void *lock) {
  int status = peer->cond_calls.wait(cond, lock, UDG_FOREVER);
  if (peer->returns_status && status) fail("%s returned %d", peer->cond_symbols[0], status);
}
