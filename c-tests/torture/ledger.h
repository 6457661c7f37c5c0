/* The ledger: what the test knows without asking udegi, in memory that all its processes share. */
#ifndef LEDGER_H
#define LEDGER_H

#include "plan.h"
#include <semaphore.h>

/* Every task has a seat: the workers, the task that each has forked, and each member's steward. */
enum { FIRST_FORKED = MOST_WORKERS, FIRST_STEWARD = 2 * MOST_WORKERS, SEATS = FIRST_STEWARD + MOST_MEMBERS };
enum { ECBS_OF_SEAT = 4 };

enum mode { NOT_HELD, SHARED, ALONE };

/* What a whole run must have met, or its checks have shown nothing. */
enum event {
  TAKEN, REFUSED, TIMED_OUT, DEADLOCKED, INHERITED, SIGNALLED, COUNTED, POSTED, FORKED_TASK, EXITED,
  FORKED_PROCESS, KILLED, EVENTS
};

/* What is known of one key or resource. */
struct shadow {
  /* Set after a seat has taken it, and cleared before the seat releases it. */
  _Atomic char holds[SEATS];
  /* Set before a seat asks for it, and cleared after the seat has released it. */
  atomic_bool claims[SEATS];
  /* Plain data, which each writer changes. It shows ThreadSanitizer a release that orders too little. */
  uint64_t version;
  /* The deaths that may still give an EOWNERDEAD, and whether one must. */
  atomic_int exits, kills;
  atomic_bool abandoned;
  /* The seats that wait on the key's condition variable and are owed a signal. */
  atomic_uint sleepers;
};

/* A seat's request that some other task post its ECBs. */
enum errand_state { NO_ERRAND, ASKED, RUNNING };
struct errand {
  atomic_int state;
  unsigned ecbs;
  uint32_t code;
  bool flickers; /* each is posted and taken back before it is posted for good */
};

struct seat {
  atomic_int steps;
  /* The same in every process, since all are forks of one. */
  const char *_Atomic doing;
  struct errand errand;
};

struct ledger {
  struct seat seats[SEATS];
  struct shadow shadows[MOST_THINGS];
  atomic_int pool_in_use;
  atomic_long events[EVENTS];
  atomic_bool failed, reported;
  sem_t dump_wanted;
};

extern struct ledger *ledger;

/* The test's own atomics order as little as they can, so that ThreadSanitizer judges udegi's order. */
#define GET(atomic) atomic_load_explicit(&(atomic), memory_order_relaxed)
#define SET(atomic, value) atomic_store_explicit(&(atomic), value, memory_order_relaxed)
#define ADD(atomic, value) atomic_fetch_add_explicit(&(atomic), value, memory_order_relaxed)

static inline void tally(enum event event) { ADD(ledger->events[event], 1); }

static inline int member_of(int seat) {
  return seat >= FIRST_STEWARD ? seat - FIRST_STEWARD : seat % MOST_WORKERS % plan.members;
}

static inline const char *role_of(int seat) {
  return seat >= FIRST_STEWARD ? "steward" : seat >= FIRST_FORKED ? "forked" : "worker";
}

static inline bool is_unfinished(int worker) { return GET(ledger->seats[worker].steps) < plan.steps; }

static inline void nap(long nanoseconds) { nanosleep(&(struct timespec){0, nanoseconds}, NULL); }

#endif
