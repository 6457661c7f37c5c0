/* What the tasks of a member process share: udegi's objects, a task's own state, and its steps. */
#ifndef TASK_H
#define TASK_H

#include "ledger.h"

/* There is one set in each process, and in a shared kernel another in a common area. */
struct objects {
  udg_key keys[MOST_THINGS];
  udg_cond conds[MOST_THINGS];
  udg_sem pool, source, sink;
  udg_ecb ecbs[SEATS][ECBS_OF_SEAT];
};

/* In a private kernel `widest_objects` is `own_objects`. */
extern struct objects own_objects, *widest_objects;

/* Some things, as bits by number. */
typedef unsigned set;
#define ONLY(thing) (1u << (thing))
#define EACH(thing, things) \
  for (int thing = 0; thing < MOST_THINGS; thing++) \
    if ((things) >> thing & 1)

struct task {
  int seat;
  uint64_t random;
  set held;
  set given; /* the keys that a forked task started with, which udegi releases */
  struct hold {
    enum mode mode;
    int depth;
    uint64_t version;
  } holds[MOST_THINGS];
  /* A worker's forked task, and that task's end. */
  struct task *forked;
  bool has_forked;
  udg_ecb done;
  uint32_t code;
};

static inline struct objects *home_of(int thing) {
  return plan.things[thing].common ? widest_objects : &own_objects;
}
static inline udg_key *key_of(int thing) { return &home_of(thing)->keys[thing]; }
static inline udg_cond *cond_of(int thing) { return &home_of(thing)->conds[thing]; }

/* ---- verdict.c ---- */

__attribute__((noreturn, format(printf, 2, 3))) void fail(struct task *me, const char *format, ...);
#define REQUIRE(me, condition, ...) ((condition) ? (void)0 : fail(me, __VA_ARGS__))
#define EXPECT(me, call, expected) expect(me, #call, call, expected)
#define MUST(me, call) expect(me, #call, call, 0)
void expect(struct task *me, const char *call, int result, int expected);
void stop_if_failed(void);
void *report_on_request(void *unused);

/* A wait's timeout, and when the wait began. */
struct wait {
  int64_t timeout, began;
};
struct wait begin_wait(struct task *me);
/* Whether the result is ETIMEDOUT, which must not be early. */
bool timed_out(struct task *me, struct wait wait, int result);

/* ---- shadow.c ---- */

struct shadow *shadow_of(int thing);
void claim(struct task *me, set things, bool claimed);
/* `result` is 0 or EOWNERDEAD. */
void note_taken(struct task *me, set things, enum mode mode, int result);
void note_leaving(struct task *me, set things);
void note_exit(struct task *me);

/* ---- holds.c ---- */

set all_things(void);
set all_keys(void);
/* One of the things at random, or -1 if there is none. */
int pick(struct task *me, set things);
/* Up to three keys or resources. */
set pick_some(struct task *me, set things);
size_t list_keys(struct task *me, set keys, udg_key **list);
udg_resource resource_of(int thing, enum mode mode);
/* False if the key is busy. */
bool try_key(struct task *me, int key);
void release(struct task *me, int thing);
void release_everything(struct task *me);

/* ---- The steps, in holds.c, signals.c and lives.c. One that does not apply does nothing. ---- */

typedef void step(struct task *me);
step take_one, take_keys, take_resources, take_again, change_mode, release_one, release_list, misuse;
step wait_for_signal, signal_sleepers, use_pool, pump, wait_for_posts, run_errands;
step fork_task, collect_forked, exit_thread, fork_process;

/* ---- signals.c ---- */

udg_sem *pool(void);
/* Does what any waiter for a signal, a unit or a post needs, without waiting. */
void serve_waiters(struct task *me);

/* ---- steps.c ---- */

void take_seat(struct task *me);
void doing(struct task *me, const char *what);
void dawdle(struct task *me);
void take_step(struct task *me);

#endif
