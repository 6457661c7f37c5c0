/* What goes on beside a process that is stopped while it has the lock of one partition. */
#include "check.h"
#include "agents.h"

enum { PARTITIONS = 61, CANDIDATES = 32, FORKS = 6, RESOURCES = 200 };

static struct area {
  udg_key stalled;
  /* An object's partition goes by its address, so a key can find it out for a condition. */
  union candidate {
    udg_key key;
    udg_cond cond;
  } candidates[CANDIDATES];
  atomic_int keeps_counting, awaits_flag, flag;
} *area;

/* ---- The stopped process ---- */

static struct agent *victim;
static int stalled_partition, next_candidate;

static int is_locked(int partition) { return header_word(2048 + partition * 256) != 0; }
static int stalled_one_is_locked(void) { return is_locked(stalled_partition); }

static int count_over_and_over(const void *key) {
  do udg_key_waiters(key);
  while (area->keeps_counting);
  return 0;
}

static void stop_at(udg_key *key, int (*is_inside)(void)) {
  area->keeps_counting = 1;
  begin(victim, count_over_and_over, key);
  AWAIT(victim->has_begun);
  stop_inside(victim->process, is_inside, INT_MAX);
}

static void stall(void) { stop_at(&area->stalled, stalled_one_is_locked); }

static void resume(void) {
  area->keeps_counting = 0;
  CHECK_EQ(kill(victim->process, SIGCONT), 0);
  answer(victim);
}

/* No other task may be in the kernel meanwhile. */
static int partition_of(udg_key *key) {
  int partition = 0;
  stop_at(key, a_lock_is_held);
  while (partition < PARTITIONS && !is_locked(partition)) partition++;
  CHECK(partition < PARTITIONS);
  resume();
  return partition;
}

/* Room for an object outside the partition that will be stalled. */
static union candidate *unrelated(void) {
  for (;;) {
    CHECK(next_candidate < CANDIDATES);
    union candidate *candidate = &area->candidates[next_candidate++];
    if (partition_of(&candidate->key) != stalled_partition) return candidate;
  }
}

static void set_up(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
  victim = new_process(NULL);
  DOES(victim, count_over_and_over, &area->stalled);
  stalled_partition = partition_of(&area->stalled);
}

/* ---- A task that has timed out of a stalled queue ---- */

static int lock_for(const void *milliseconds) {
  return udg_lock_timed(&area->stalled, (intptr_t)milliseconds * MILLISECOND);
}

/* The stop must come while the task is in the queue, so it has longer each time that the stop is late. */
static struct agent *time_out_during_a_stop(void) {
  struct agent *waiter = new_process(NULL);
  OK(udg_lock(&area->stalled));
  for (intptr_t milliseconds = 20;; milliseconds *= 2) {
    int64_t deadline = now() + milliseconds * MILLISECOND;
    begin(waiter, lock_for, (void *)milliseconds);
    AWAIT(waiter->has_answered || udg_key_waiters(&area->stalled) == 1);
    stall();
    int is_in_time = now() < deadline;
    CHECK_EQ(answer(waiter), ETIMEDOUT);
    if (is_in_time) return waiter;
    resume();
    GIVES(waiter, lock_for, NULL, ETIMEDOUT);
    AWAIT(udg_key_waiters(&area->stalled) == 0);
  }
}

static int how_held(const void *key) { return udg_key_held(key); }

static void one_that_timed_out_learns_that_it_has_not_got_the_key(void) {
  set_up();
  struct agent *waiter = time_out_during_a_stop();
  GIVES(waiter, how_held, &area->stalled, UDG_HELD_NOT);
  resume();
  GIVES(waiter, how_held, &area->stalled, UDG_HELD_NOT);
}

static udg_key *flag_key;
static udg_cond *flag_changed;

static int await_flag(const void *unused) {
  (void)unused;
  OK(udg_lock(flag_key));
  area->awaits_flag = 1;
  while (!area->flag) OK(udg_cond_wait(flag_changed, flag_key, UDG_FOREVER));
  return udg_unlock(flag_key);
}

static void one_that_timed_out_can_wait_for_an_unrelated_condition(void) {
  set_up();
  flag_key = &unrelated()->key, flag_changed = &unrelated()->cond;
  struct agent *waiter = time_out_during_a_stop();
  begin(waiter, await_flag, NULL);
  AWAIT(area->awaits_flag);
  OK(udg_lock(flag_key));
  area->flag = 1;
  OK(udg_cond_signal(flag_changed));
  OK(udg_unlock(flag_key));
  CHECK_EQ(answer(waiter), 0);
  resume();
}

/* ---- Forked tasks ---- */

static uint32_t check_holds(void *key) { return CHECK(udg_key_held(key) != UDG_HELD_NOT), 0; }

static void fork_with_key(udg_key *key, udg_ecb *done) {
  OK(udg_fork_with(check_holds, key, done, &(udg_fork_attr){.keys = &key, .key_count = 1}));
}

static void a_fork_with_the_stalled_key_holds_up_no_other(void) {
  static udg_ecb stalled_done, done[FORKS];
  udg_key *keys[FORKS];
  set_up();
  for (int i = 0; i < FORKS; i++) keys[i] = &unrelated()->key;
  OK(udg_lock(&area->stalled));
  /* Every other task has to wait for its key, and so needs the dispatcher. */
  for (int i = 0; i < FORKS; i += 2) OK(udg_lock(keys[i]));
  stall();
  fork_with_key(&area->stalled, &stalled_done);
  for (int i = 0; i < FORKS; i++) fork_with_key(keys[i], &done[i]);
  for (int i = 0; i < FORKS; i += 2) OK(udg_unlock(keys[i]));
  for (int i = 0; i < FORKS; i++) OK(udg_wait(&done[i]));
  resume();
  CHECK_EQ(peek(&stalled_done), 0);
  OK(udg_unlock(&area->stalled));
  OK(udg_wait(&stalled_done));
}

/* ---- A death ---- */

static atomic_int served;

static int take_resource(const void *number) {
  char rname[32];
  snprintf(rname, sizeof rname, "resource %d", (int)(intptr_t)number);
  udg_resource wanted = resource(rname, UDG_EXCLUSIVE);
  return udg_enq(&wanted, 1, UDG_FOREVER);
}

static int take_all_resources(const void *unused) {
  for (intptr_t i = 0; i < RESOURCES; i++) OK(take_resource((void *)i));
  return (void)unused, 0;
}

static void *inherit_resource(void *number) {
  OK(take_resource(number));
  served++;
  return NULL;
}

static void a_dead_holders_resources_in_other_partitions_are_granted(void) {
  pthread_t waiters[RESOURCES];
  set_up();
  struct agent *holder = new_process(NULL);
  DOES(holder, take_all_resources, NULL);
  for (intptr_t i = 0; i < RESOURCES; i++) waiters[i] = start(inherit_resource, (void *)i);
  AWAIT(waiting_tasks() == RESOURCES);
  stall();
  kill_process(holder);
  /* About three of them lie in the stalled partition. */
  AWAIT(served >= RESOURCES * 9 / 10);
  resume();
  for (int i = 0; i < RESOURCES; i++) finish(waiters[i]);
}

int main(void) {
  if (!interlock_is_native()) return puts("a software interlock has no partitions"), SKIPPED;
  RUN_FRESH(one_that_timed_out_learns_that_it_has_not_got_the_key);
  RUN_FRESH(one_that_timed_out_can_wait_for_an_unrelated_condition);
  RUN_FRESH(a_fork_with_the_stalled_key_holds_up_no_other);
  RUN_FRESH(a_dead_holders_resources_in_other_partitions_are_granted);
}
