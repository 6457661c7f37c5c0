/* The steps that begin and end lives: forked tasks, thread exits and fork. */
#include "task.h"
#include <sys/prctl.h>
#include <sys/wait.h>

static uint32_t run_forked(void *argument) {
  struct task *me = argument;
  take_seat(me);
  int result = udg_fork_inherited();
  if (result != EOWNERDEAD || !me->given) expect(me, "udg_fork_inherited", result, 0);
  note_taken(me, me->given, ALONE, result);
  for (int steps = draw(&me->random, 6); steps > 0; steps--) take_step(me);
  release_everything(me);
  note_leaving(me, me->given);
  doing(me, NULL);
  return me->code;
}

/* The worker goes on with what it holds, so the new task may have to wait for it. */
void fork_task(struct task *me) {
  struct task *forked = me->forked;
  if (!forked || me->has_forked) return;
  udg_key *keys[MOST_THINGS];
  forked->given = one_in(&me->random, 4) ? 0 : pick_some(me, all_keys());
  forked->code = draw(&me->random, 1000);
  udg_fork_attr attr = {.name = "pending", .keys = keys, .key_count = list_keys(me, forked->given, keys)};
  attr.priority = has(PRIORITIES) ? draw(&me->random, 5) - 2 : 0;
  claim(forked, forked->given, true);
  doing(forked, "the wait for its keys");
  MUST(me, udg_fork_with(run_forked, forked, &me->done, &attr));
  me->has_forked = true;
  tally(FORKED_TASK);
}

/* With empty hands, since udegi finds no cycle through this wait. */
void collect_forked(struct task *me) {
  if (!me->has_forked) return;
  release_everything(me);
  MUST(me, udg_wait(&me->done));
  uint32_t found = udg_ecb_take(&me->done), due = UDG_ECB_POSTED | me->forked->code;
  REQUIRE(me, found == due, "a forked task ended with %#x, not %#x", found, due);
  claim(me->forked, me->forked->given, false);
  me->has_forked = false;
}

void exit_thread(struct task *me) {
  note_exit(me);
  me->code = UDG_TASK_ABENDED;
  doing(me, NULL);
  pthread_exit(NULL);
}

/* In the child every other thread has died. Its copy of the shadow says which of them held the key. */
static void take_from_the_dead(struct task *me, int key) {
  struct shadow *shadow = shadow_of(key);
  for (int seat = 0; seat < SEATS; seat++) {
    if (seat == me->seat) continue;
    if (GET(shadow->claims[seat])) ADD(shadow->exits, 1);
    if (GET(shadow->holds[seat])) SET(shadow->abandoned, true);
    SET(shadow->holds[seat], NOT_HELD);
  }
  int result = udg_lock(key_of(key));
  if (result != EOWNERDEAD) expect(me, "udg_lock", result, 0);
  note_taken(me, ONLY(key), ALONE, result);
  release(me, key);
}

/* The child waits only for what is its own, so its parent may hold anything meanwhile. */
static void live_as_child(struct task *me) {
  doing(me, "the child of fork_process");
  EACH(thing, me->held) {
    udg_resource resource = resource_of(thing, ALONE);
    if (plan.things[thing].is_key ? !plan.things[thing].common : !plan.shared)
      while (me->held & ONLY(thing)) release(me, thing);
    else if (plan.things[thing].is_key) EXPECT(me, udg_unlock(key_of(thing)), EPERM);
    else EXPECT(me, udg_deq(&resource, 1), EPERM);
  }
  EACH(thing, all_things()) {
    udg_resource resource = resource_of(thing, ALONE);
    if (plan.things[thing].common) continue;
    if (plan.things[thing].is_key) take_from_the_dead(me, thing);
    else MUST(me, udg_enq(&resource, 1, UDG_FOREVER));
  }
}

void fork_process(struct task *me) {
  pid_t parent = getpid(), child = fork();
  REQUIRE(me, child >= 0, "fork: %s", strerror(errno));
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent) live_as_child(me);
    _exit(0);
  }
  int status = -1;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) continue;
  REQUIRE(me, status == 0, "the child ended with status %#x", status);
  tally(FORKED_PROCESS);
}
