/* A member process: its objects, its workers and its steward, and the audit at its end. */
#include "task.h"

#include "member.h"

struct objects own_objects, *widest_objects = &own_objects;

static struct task tasks[SEATS];
static atomic_int workers_left;

static struct task *new_task(int seat, int life) {
  tasks[seat] = (struct task){.seat = seat, .random = plan.seed << 16 ^ (uint64_t)(life << 8 | seat) << 48};
  return &tasks[seat];
}

/* Joins the kernel, and returns the main thread's task. */
static struct task *arrive(int member, int life) {
  struct task *me = new_task(FIRST_STEWARD + member, life);
  CHECK_EQ(pthread_detach(start(report_on_request, NULL)), 0);
  doing(me, "arrive");
  if (plan.shared) {
    void *area;
    MUST(me, udg_attach("torture"));
    MUST(me, udg_common("objects", sizeof(struct objects), &area));
    widest_objects = area;
  }
  take_seat(me);
  return me;
}

static void make_objects(struct task *me, struct objects *objects) {
  EACH(key, all_keys()) {
    struct thing *thing = &plan.things[key];
    udg_key_attr attr = {.queue = thing->queue, .level = thing->level, .name = thing->name,
                         .flags = thing->recursive ? UDG_KEY_RECURSIVE : 0};
    if (home_of(key) == objects) MUST(me, udg_key_init(key_of(key), &attr));
  }
  MUST(me, udg_sem_init(&objects->pool, POOL_UNITS, &(udg_sem_attr){.queue = plan.pool_queue, .name = "pool"}));
  MUST(me, udg_sem_init(&objects->source, PUMP_UNITS, &(udg_sem_attr){.queue = plan.pump_queue, .name = "source"}));
  MUST(me, udg_sem_init(&objects->sink, 0, &(udg_sem_attr){.queue = plan.pump_queue, .name = "sink"}));
}

/* With every task gone, nothing may be left held or awaited, and no unit may be lost. */
static void audit(struct task *me, struct objects *objects) {
  doing(me, "audit");
  EACH(thing, all_things()) {
    udg_resource resource = resource_of(thing, ALONE);
    if (home_of(thing) != objects) continue;
    if (!plan.things[thing].is_key) {
      MUST(me, udg_enq(&resource, 1, UDG_FOREVER));
      continue;
    }
    /* The thread of a forked task may still be ending, so this has to wait. */
    int result = udg_lock(key_of(thing));
    if (result != EOWNERDEAD) expect(me, "udg_lock", result, 0);
    note_taken(me, ONLY(thing), ALONE, result);
    release(me, thing);
    MUST(me, udg_key_destroy(key_of(thing)));
  }
  long long pooled = udg_sem_value(&objects->pool);
  long long pumped = udg_sem_value(&objects->source) + udg_sem_value(&objects->sink);
  REQUIRE(me, pooled == POOL_UNITS, "the pool ends with %lld units", pooled);
  REQUIRE(me, pumped == PUMP_UNITS, "the source and the sink end with %lld units", pumped);
  MUST(me, udg_sem_destroy(&objects->pool));
  MUST(me, udg_sem_destroy(&objects->source));
  MUST(me, udg_sem_destroy(&objects->sink));
  doing(me, NULL);
}

/* Returns the task, unless the thread exits on the way. */
static void *work(void *argument) {
  struct task *me = argument;
  take_seat(me);
  while (is_unfinished(me->seat)) take_step(me);
  doing(me, "its last releases");
  release_everything(me);
  collect_forked(me);
  doing(me, NULL);
  return me;
}

/* Gives a worker a new thread each time that its thread exits. */
static void *employ(void *worker) {
  for (void *finished = NULL; !finished;) CHECK_EQ(pthread_join(start(work, worker), &finished), 0);
  workers_left--;
  return NULL;
}

/* Clears what a killed predecessor may have left. The marks of its waits are udegi's to deal with. */
static void tidy_seat(int seat) {
  ledger->seats[seat].errand.state = NO_ERRAND;
  for (int i = 0; i < ECBS_OF_SEAT; i++) udg_ecb_take(&widest_objects->ecbs[seat][i]);
}

static int all_steps(void) {
  int steps = 0;
  for (int seat = 0; seat < SEATS; seat++) steps += GET(ledger->seats[seat].steps);
  return steps;
}

/* The naps grow while nothing moves, so that the watchdog sees a hung process asleep. */
static void act_as_steward(struct task *me) {
  enum { SHORTEST_NAP = 10000, LONGEST_NAP = 5000000 };
  doing(me, "act_as_steward");
  for (int pause = SHORTEST_NAP, seen = 0; workers_left > 0; nap(pause)) {
    stop_if_failed();
    serve_waiters(me);
    int steps = all_steps();
    pause = steps != seen ? SHORTEST_NAP : pause < LONGEST_NAP ? pause + pause / 2 : pause;
    seen = steps;
  }
}

void run_member(int member, int life) {
  struct task *me = arrive(member, life);
  pthread_t employers[MOST_WORKERS];
  int count = 0;
  make_objects(me, &own_objects);
  for (int seat = member; seat < plan.workers; seat += plan.members) {
    new_task(seat, life)->forked = new_task(FIRST_FORKED + seat, life);
    tidy_seat(seat);
    tidy_seat(FIRST_FORKED + seat);
    workers_left++;
  }
  for (int seat = member; seat < plan.workers; seat += plan.members) employers[count++] = start(employ, &tasks[seat]);
  act_as_steward(me);
  while (count > 0) finish(employers[--count]);
  audit(me, &own_objects);
}

void found_kernel(int member, int life) {
  struct task *me = arrive(member, life);
  make_objects(me, widest_objects);
}

void audit_kernel(int member, int life) {
  struct task *me = arrive(member, life);
  audit(me, widest_objects);
}
