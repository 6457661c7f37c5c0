/* The steps that take and release keys and resources. */
#include "task.h"

set all_things(void) { return ONLY(plan.thing_count) - 1; }

set all_keys(void) {
  set keys = 0;
  EACH(thing, all_things()) keys |= plan.things[thing].is_key ? ONLY(thing) : 0;
  return keys;
}

int pick(struct task *me, set things) {
  if (!things) return -1;
  for (int skipped = draw(&me->random, __builtin_popcount(things)); skipped > 0; skipped--) things &= things - 1;
  return __builtin_ctz(things);
}

set pick_some(struct task *me, set things) {
  set some = 0;
  for (int i = 0; i < 3 && things; i++) some |= ONLY(pick(me, things));
  return some;
}

/* In a random order. */
size_t list_keys(struct task *me, set keys, udg_key **list) {
  size_t length = 0;
  for (int key; (key = pick(me, keys)) >= 0; keys &= ~ONLY(key)) list[length++] = key_of(key);
  return length;
}

udg_resource resource_of(int thing, enum mode mode) {
  const char *name = plan.things[thing].name;
  return (udg_resource){"TORTURE", name, strlen(name), mode == ALONE ? UDG_EXCLUSIVE : UDG_SHARED,
                        plan.things[thing].common ? UDG_SCOPE_SYSTEM : UDG_SCOPE_STEP};
}

/* In a random order. Those in `shared` are asked for in that mode. */
static size_t list_resources(struct task *me, set resources, set shared, udg_resource *list) {
  size_t length = 0;
  for (int thing; (thing = pick(me, resources)) >= 0; resources &= ~ONLY(thing))
    list[length++] = resource_of(thing, shared & ONLY(thing) ? SHARED : ALONE);
  return length;
}

/* What the task may ask for. A call that does not wait is exempt from the order. */
static set within_reach(struct task *me, struct wait wait) {
  set things = all_things() & ~me->held;
  if (plan.ordered && wait.timeout != 0) {
    EACH(held, me->held) things &= ~(ONLY(held) - 1);
  }
  return things;
}

static enum mode draw_mode(struct task *me) { return has(READERS) && one_in(&me->random, 2) ? SHARED : ALONE; }

/* Checks the result of a request, and says whether the task has the things now. */
static bool was_granted(struct task *me, set things, struct wait wait, int result) {
  if (result == 0 || (result == EOWNERDEAD && things & all_keys())) return true;
  claim(me, things, false);
  if (timed_out(me, wait, result)) return false;
  expect(me, "the request", result, result == EDEADLK ? EDEADLK : 0);
  REQUIRE(me, !plan.ordered, "EDEADLK, though every task waits in ascending order");
  REQUIRE(me, wait.timeout != 0, "EDEADLK from a call that does not wait");
  tally(DEADLOCKED);
  if (!one_in(&me->random, 4)) release_everything(me);
  return false;
}

/* A try's EBUSY is given as ETIMEDOUT. */
static int lock(struct task *me, int key, enum mode mode, int64_t timeout) {
  if (mode == SHARED) return udg_lock_shared(key_of(key), timeout);
  if (timeout == UDG_FOREVER && one_in(&me->random, 2)) return udg_lock(key_of(key));
  if (timeout != 0 || one_in(&me->random, 2)) return udg_lock_timed(key_of(key), timeout);
  int result = udg_trylock(key_of(key));
  return result == EBUSY ? ETIMEDOUT : result;
}

static int enq(struct task *me, int thing, enum mode mode, int64_t timeout) {
  udg_resource resource = resource_of(thing, mode);
  if (timeout > 0 || one_in(&me->random, 2)) return udg_enq(&resource, 1, timeout);
  int code, result = udg_enq_ret(&resource, timeout == 0 ? UDG_RET_USE : UDG_RET_HAVE, &code);
  if (result != 0) return result;
  REQUIRE(me, code == 0 || (code == 4 && timeout == 0), "ENQ gave the code %d", code);
  return code == 4 ? ETIMEDOUT : 0;
}

static bool take(struct task *me, int thing, enum mode mode, struct wait wait) {
  claim(me, ONLY(thing), true);
  int result = (plan.things[thing].is_key ? lock : enq)(me, thing, mode, wait.timeout);
  if (!was_granted(me, ONLY(thing), wait, result)) return false;
  note_taken(me, ONLY(thing), mode, result);
  return true;
}

bool try_key(struct task *me, int key) { return take(me, key, ALONE, (struct wait){0, now()}); }

void take_one(struct task *me) {
  struct wait wait = begin_wait(me);
  int thing = pick(me, within_reach(me, wait));
  if (thing >= 0) take(me, thing, draw_mode(me), wait);
}

void take_keys(struct task *me) {
  struct wait wait = begin_wait(me);
  set keys = pick_some(me, within_reach(me, wait) & all_keys());
  if (!keys) return;
  udg_key *list[MOST_THINGS];
  claim(me, keys, true);
  int result = udg_lock_all(list, list_keys(me, keys, list), wait.timeout);
  if (was_granted(me, keys, wait, result)) note_taken(me, keys, ALONE, result);
}

void take_resources(struct task *me) {
  struct wait wait = begin_wait(me);
  set resources = pick_some(me, within_reach(me, wait) & ~all_keys()), shared = 0;
  if (!resources) return;
  EACH(thing, resources) shared |= draw_mode(me) == SHARED ? ONLY(thing) : 0;
  udg_resource list[MOST_THINGS];
  claim(me, resources, true);
  int result = udg_enq(list, list_resources(me, resources, shared, list), wait.timeout);
  if (!was_granted(me, resources, wait, result)) return;
  note_taken(me, shared, SHARED, 0);
  note_taken(me, resources & ~shared, ALONE, 0);
}

void take_again(struct task *me) {
  int key = pick(me, me->held & ~me->given);
  if (key < 0 || !plan.things[key].recursive) return;
  MUST(me, lock(me, key, me->holds[key].mode, begin_wait(me).timeout));
  me->holds[key].depth++;
}

void change_mode(struct task *me) {
  int thing = pick(me, me->held & ~all_keys()), code;
  if (thing < 0) return;
  udg_resource resource = resource_of(thing, ALONE);
  MUST(me, udg_enq_ret(&resource, UDG_RET_CHNG, &code));
  REQUIRE(me, code == 0 || (code == 4 && me->holds[thing].mode == SHARED), "CHNG gave the code %d", code);
  if (code != 0) return;
  note_leaving(me, ONLY(thing));
  note_taken(me, ONLY(thing), ALONE, 0);
}

static int let_go(int thing) {
  udg_resource resource = resource_of(thing, ALONE);
  return plan.things[thing].is_key ? udg_unlock(key_of(thing)) : udg_deq(&resource, 1);
}

/* Releases one level of recursion. */
void release(struct task *me, int thing) {
  bool last = --me->holds[thing].depth == 0;
  if (last) note_leaving(me, ONLY(thing));
  MUST(me, let_go(thing));
  if (last) claim(me, ONLY(thing), false);
}

void release_one(struct task *me) {
  int thing = pick(me, me->held & ~me->given);
  if (thing >= 0) release(me, thing);
}

void release_everything(struct task *me) {
  while (me->held & ~me->given) release_one(me);
}

void release_list(struct task *me) {
  bool of_keys = one_in(&me->random, 2);
  set things = me->held & ~me->given & (of_keys ? all_keys() : ~all_keys());
  EACH(thing, things) things &= me->holds[thing].depth > 1 ? ~ONLY(thing) : ~0u;
  if (!things) return;
  udg_key *keys[MOST_THINGS];
  udg_resource resources[MOST_THINGS];
  note_leaving(me, things);
  if (of_keys) MUST(me, udg_unlock_all(keys, list_keys(me, things, keys)));
  else MUST(me, udg_deq(resources, list_resources(me, things, 0, resources)));
  claim(me, things, false);
}

/* Releases what the task does not hold, or asks again for what it does. */
void misuse(struct task *me) {
  int thing = pick(me, all_things());
  udg_resource resource = resource_of(thing, draw_mode(me));
  if (!(me->held & ONLY(thing))) EXPECT(me, let_go(thing), EPERM);
  else if (!plan.things[thing].is_key) EXPECT(me, udg_enq(&resource, 1, UDG_FOREVER), EDEADLK);
  else if (!plan.things[thing].recursive || me->holds[thing].mode == SHARED)
    EXPECT(me, udg_lock(key_of(thing)), EDEADLK);
}
