/* A round's plan: what its seed decides before any task starts. */
#ifndef PLAN_H
#define PLAN_H

#include "../check.h"
#include <stdbool.h>

enum { MOST_THINGS = 10, MOST_MEMBERS = 3, MOST_WORKERS = 9, POOL_UNITS = 3, PUMP_UNITS = 4 };

/* Each round leaves some of these out, so that none can hide a fault in the others for long. */
enum feature {
  READERS, RECURSION, LEVELS, TRIES, TIMEOUTS, KEY_LISTS, RESOURCES, ENQ_LISTS, CONDITIONS,
  SEMAPHORES, ECBS, PRIORITIES, TASKS, EXITS, FORKS, KILLS, DUMPS, FEATURES
};
extern const char *const feature_names[FEATURES];

/* A key or a resource. Ordered rounds wait for things in the order of their numbers. */
struct thing {
  bool is_key, recursive;
  bool common; /* to all members; otherwise each has its own */
  udg_queue queue;
  uint32_t level;
  char name[24];
};

struct plan {
  uint64_t seed;
  bool ordered, shared;
  unsigned features;
  int members, workers, steps, kills, thing_count;
  udg_queue pool_queue, pump_queue;
  struct thing things[MOST_THINGS];
};

extern struct plan plan;

void make_plan(uint64_t seed, unsigned left_out);
void print_plan(void);

static inline bool has(enum feature feature) { return plan.features >> feature & 1; }

/* A number below `bound`, by SplitMix64. */
static inline int draw(uint64_t *state, int bound) {
  uint64_t mixed = *state += 0x9e3779b97f4a7c15u;
  mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9u;
  mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebu;
  return (int)((mixed ^ mixed >> 31) % (uint64_t)bound);
}

static inline bool one_in(uint64_t *state, int chances) { return draw(state, chances) == 0; }

#endif
