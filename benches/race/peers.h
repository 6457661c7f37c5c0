/* The contenders: udegi's objects and the peers they race against. */
#ifndef PEERS_H
#define PEERS_H
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A workload names one field and races every peer that is entered in it. */
enum field {
  MUTEXES = 1 << 0,
  FIFO_LOCKS = 1 << 1,
  PRIORITY_LOCKS = 1 << 2,
  SHARED_LOCKS = 1 << 3,
  SEMAPHORES = 1 << 4,
  EVENTS = 1 << 5,
  BUFFERS = 1 << 6,
  REQUEST_QUEUES = 1 << 7,
  CONDITIONS = 1 << 8,
  PROCESS_MUTEXES = 1 << 12,
  RESOURCES = 1 << 13,
  SOFT_MUTEXES = 1 << 14,
  INTERLOCKS = 1 << 15,
};

/* Each field has one baseline and at most one subject. The best peer is the baseline or a rival. */
enum role { RIVAL, BASELINE, SUBJECT };

/* Addresses inside the peer's shared library, called with nothing in between. The C calling
 * convention lets a callee ignore the timeout, and lets a caller ignore the result. */
struct lock_calls {
  int (*lock)(void *);
  int (*unlock)(void *);
  int (*lock_shared)(void *, int64_t timeout);
  int (*unlock_shared)(void *);
};

/* The same for a condition variable, which goes with the peer's exclusive lock. */
struct cond_calls {
  int (*wait)(void *cond, void *lock, int64_t timeout);
  int (*signal)(void *);
  int (*broadcast)(void *);
};

/* A one-way channel made of the peer's primitives. An event carries no item and yields 0. */
struct channel_calls {
  void *(*create)(void);
  void (*send)(void *, uint64_t item);
  uint64_t (*receive)(void *);
};

/* A lock and the count it guards, on one cache line, with the next line left empty. */
struct guarded {
  _Alignas(128) unsigned char lock[56];
  volatile uint64_t count;
};

/* A lock between processes. One makes it, and each of the others then opens its own handle. The
 * calls, if null, are those that the peer's symbols name. */
struct job_calls {
  struct guarded *(*create)(void);
  void *(*open)(struct guarded *);
  int (*lock)(void *);
  int (*unlock)(void *);
};

struct peer {
  const char *name;
  unsigned fields;
  enum role role;

  const char *library;    /* null for one that the race is linked with */
  const char *symbols[4]; /* in the order of struct lock_calls */
  const char *init_symbol;
  int (*init)(void *lock); /* with neither kind of init, zeroed memory is a ready lock */
  const char *cond_symbols[3];  /* in the order of struct cond_calls */
  const char *cond_init_symbol; /* without it, zeroed memory is a ready condition variable */
  bool returns_status;
  const struct channel_calls *channel; /* in place of all the above */
  const struct job_calls *job;         /* for a lock between processes */
  const char *algorithm;               /* a software mutex, or the interlock under a key */

  /* Set by peer_load. */
  struct lock_calls calls;
  struct cond_calls cond_calls;
  void (*library_init)(void *);
  void (*library_cond_init)(void *);
  char missing[256];
};

extern struct peer peers[];
extern const size_t peer_count;
extern const struct channel_calls ecb_event, condvar_event, semaphore_buffer, condvar_buffer;
extern const struct channel_calls request_queue, condvar_queue, crossbeam_queue;
#define CROSSBEAM_LIBRARY "libpeer_crossbeam.so"

/* A ring of up to 1,024 items under a pthread mutex and two condition variables. */
void *new_monitor(unsigned capacity);
void monitor_send(void *monitor, uint64_t item);
uint64_t monitor_receive(void *monitor);

extern const struct job_calls common_key, robust_mutex, system_resource, file_lock;

/* Finds the peer's calls, or says in `missing` why it cannot race. */
void peer_load(struct peer *peer);
/* An array of the peer's locks, unlocked, with their counts at 0. */
struct guarded *peer_new_locks(const struct peer *peer, size_t count);
/* One of the peer's condition variables, on cache lines of its own. */
void *peer_new_cond(const struct peer *peer);
/* Waits with no timeout, and fails the trial if the peer reports an error. */
void peer_cond_wait(const struct peer *peer, void *cond, void *lock);

#endif
