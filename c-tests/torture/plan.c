/* Draws a round's plan from its seed. */
#include "plan.h"

struct plan plan;

const char *const feature_names[FEATURES] = {
    "readers", "recursion", "levels", "tries", "timeouts", "key-lists", "resources", "enq-lists",
    "conditions", "semaphores", "ecbs", "priorities", "tasks", "exits", "forks", "kills", "dumps"};

static unsigned draw_features(uint64_t *random) {
  unsigned features = 0;
  for (int feature = 0; feature < FEATURES; feature++)
    if (!one_in(random, 3)) features |= 1u << feature;
  if (!plan.shared) features &= ~(1u << KILLS);
  if (!plan.ordered) features &= ~(1u << LEVELS);
  /* A timeout or a kill would break a cycle that udegi has missed. */
  if (!plan.ordered && one_in(random, 2)) features &= ~(1u << TIMEOUTS | 1u << KILLS);
  return features;
}

static struct thing draw_thing(uint64_t *random, int number) {
  bool resource = one_in(random, 3), recursive = one_in(random, 2), levelled = one_in(random, 2);
  struct thing thing = {.is_key = !(resource && has(RESOURCES))};
  thing.common = !one_in(random, 4) && plan.shared;
  thing.queue = draw(random, 4);
  thing.recursive = thing.is_key && recursive && has(RECURSION);
  thing.level = thing.is_key && levelled && has(LEVELS) ? number + 1 : 0;
  snprintf(thing.name, sizeof thing.name, "%s %d", thing.is_key ? "key" : "resource", number);
  return thing;
}

/* Any four seeds in a row give all four kinds of round. */
void make_plan(uint64_t seed, unsigned left_out) {
  uint64_t random = seed;
  plan = (struct plan){.seed = seed, .ordered = seed & 1, .shared = seed & 2};
  plan.features = draw_features(&random) & ~left_out;
  plan.members = plan.shared ? 2 + draw(&random, MOST_MEMBERS - 1) : 1;
  plan.workers = MOST_MEMBERS + draw(&random, MOST_WORKERS - MOST_MEMBERS + 1);
  plan.steps = scaled(600, 200);
  plan.kills = 1 + draw(&random, 8);
  plan.pool_queue = draw(&random, 4);
  plan.pump_queue = draw(&random, 4);
  plan.thing_count = 2 + draw(&random, MOST_THINGS - 1);
  for (int i = 0; i < plan.thing_count; i++) plan.things[i] = draw_thing(&random, i);
}

void print_plan(void) {
  static const char *const queues[] = {", ANY", ", FIFO", ", PRIORITY", ", RANDOM"};
  fprintf(stderr, "The round is %s, in a %s kernel, with %d workers and with",
          plan.ordered ? "ordered" : "disorderly", plan.shared ? "shared" : "private", plan.workers);
  for (int feature = 0; feature < FEATURES; feature++)
    if (has(feature)) fprintf(stderr, " %s", feature_names[feature]);
  fputc('\n', stderr);
  for (struct thing *thing = plan.things; thing < plan.things + plan.thing_count; thing++)
    fprintf(stderr, "  %s: %s%s%s%s\n", thing->name, thing->common ? "common" : "each process's own",
            thing->recursive ? ", recursive" : "", thing->level ? ", levelled" : "",
            thing->is_key ? queues[thing->queue] : "");
}
