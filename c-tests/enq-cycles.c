/* Cycles that run through the queues of resources, where a task can be in the way by only waiting. */
#include "actor.h"

/* An actor's call takes a key, so a resource is named by the key with the same index. */
static udg_key names[2], key;
static udg_key *const a = &names[0], *const b = &names[1];
static udg_cond cond;

static udg_resource named(const udg_key *name, uint32_t mode) {
  return (udg_resource){"Q", name == a ? "A" : "B", 1, mode, UDG_SCOPE_STEP};
}

static int enq_as(udg_key *name, uint32_t mode) {
  udg_resource resource = named(name, mode);
  return udg_enq(&resource, 1, UDG_FOREVER);
}

static int enq(udg_key *name) { return enq_as(name, UDG_EXCLUSIVE); }
static int enq_shared(udg_key *name) { return enq_as(name, UDG_SHARED); }

static int deq(udg_key *name) {
  udg_resource resource = named(name, UDG_EXCLUSIVE);
  return udg_deq(&resource, 1);
}

static int enq_both(udg_key *unused) {
  (void)unused;
  return udg_enq((udg_resource[]){named(a, UDG_EXCLUSIVE), named(b, UDG_EXCLUSIVE)}, 2, UDG_FOREVER);
}

static int wait_for_signal(udg_key *held) { return udg_cond_wait(&cond, held, UDG_FOREVER); }

static void waits(struct actor *actor, key_call *call, udg_key *argument) {
  int before = occurrences(dump(), "): waiting for");
  ask(actor, call, argument);
  AWAIT(occurrences(dump(), "): waiting for") > before || !actor->busy);
  CHECK(actor->busy);
}

/* The task that closes the cycle is spared, and the writer has nothing to give back. */
static void a_cycle_through_a_task_that_only_waits_is_found(void) {
  struct actor *sharer = hire("sharer", 0), *writer = hire("writer", 0), *keeper = hire("keeper", 0);
  DOES(sharer, enq_shared, a);
  DOES(sharer, udg_lock, &key);
  waits(sharer, wait_for_signal, &key);
  waits(writer, enq, a);
  DOES(keeper, udg_lock, &key);
  waits(keeper, enq_shared, a);
  OK(udg_cond_signal(&cond));
  CHECK_EQ(answer(keeper), EDEADLK);
  SAYS(keeper->error, "behind task \"writer\"");
  SAYS(keeper->error, "held by task \"sharer\"");
  CHECK_EQ(occurrences(keeper->error, "held by task \"writer\""), 0);
  DOES(keeper, udg_unlock, &key);
  GETS(sharer);
  DOES(sharer, udg_unlock, &key);
  DOES(sharer, deq, a);
  GETS(writer);
  dismiss(sharer), dismiss(writer), dismiss(keeper);
}

static void a_holder_passes_a_list_that_has_obtained_nothing(void) {
  struct actor *list = hire("list", 0);
  OK(enq(a));
  waits(list, enq_both, NULL);
  CHECK_EQ(occurrences(dump(), "held by task \"list\""), 0);
  OK(enq(b));
  OK(deq(a));
  CHECK(list->busy);
  OK(deq(b));
  GETS(list);
  dismiss(list);
}

static void a_task_that_closes_no_cycle_stays_behind_a_list(void) {
  struct actor *list = hire("list", 0), *late = hire("late", 0);
  OK(enq(a));
  waits(list, enq_both, NULL);
  waits(late, enq, b);
  CHECK_EQ(occurrences(dump(), "held by task \"list\""), 0);
  OK(deq(a));
  GETS(list);
  CHECK(late->busy);
  dismiss(list);
  GETS(late);
  dismiss(late);
}

static void a_task_that_has_passed_a_list_still_waits_for_the_holder(void) {
  struct actor *list = hire("list", 0), *first = hire("first", 0);
  DOES(first, enq, a);
  OK(enq(b));
  waits(list, enq_both, NULL);
  waits(first, enq, b);
  FAILS(enq(a), EDEADLK);
  ERROR_SAYS("held by task \"first\"");
  OK(deq(b));
  GETS(first);
  dismiss(first);
  GETS(list);
  dismiss(list);
}

static void a_sole_sharer_becomes_exclusive_whoever_waits(void) {
  struct actor *list = hire("list", 0);
  udg_resource resource = named(a, UDG_EXCLUSIVE);
  int code = -1;
  OK(enq_shared(a));
  waits(list, enq_both, NULL);
  OK(udg_enq_ret(&resource, UDG_RET_CHNG, &code));
  CHECK_EQ(code, 0);
  OK(deq(a));
  GETS(list);
  dismiss(list);
}

int main(void) {
  RUN(a_cycle_through_a_task_that_only_waits_is_found);
  RUN(a_holder_passes_a_list_that_has_obtained_nothing);
  RUN(a_task_that_closes_no_cycle_stays_behind_a_list);
  RUN(a_task_that_has_passed_a_list_still_waits_for_the_holder);
  RUN(a_sole_sharer_becomes_exclusive_whoever_waits);
}
