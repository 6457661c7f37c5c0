/* Forked tasks and waits for descriptors, on the objects of a common area. */
#include "check.h"
#include "jobs.h"

#include <sys/resource.h>

static struct area {
  udg_ecb balls[2][2], ready;
  udg_key key;
} *area;

static int silent[2];

static void attach(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
  CHECK_EQ(pipe(silent), 0);
}

static int poll_for(udg_ecb *ecb, int64_t timeout) {
  return udg_wait_poll(&ecb, 1, &(struct pollfd){silent[0], POLLIN, 0}, 1, timeout);
}

static int side;

/* A sleeper that is not woken looks again after a second, so the watchdog would end this long
 * before its last round. */
static void *play(void *pair) {
  udg_ecb *balls = pair;
  for (int round = 0; round < 150; round++) {
    if (round % 2 == side) {
      AWAIT(has_waiter(&balls[!side]));
      OK(udg_post(&balls[!side], (uint32_t)round));
    } else {
      OK(poll_for(&balls[side], UDG_FOREVER));
      CHECK_EQ(udg_ecb_take(&balls[side]), UDG_ECB_POSTED | (uint32_t)round);
    }
  }
  return NULL;
}

static void play_two_games(void) {
  pthread_t other = start(play, area->balls[1]);
  play(area->balls[0]);
  finish(other);
}

static void play_the_other_side(void) { side = 1, play_two_games(); }

/* The first wait starts the parent's relay, which its child cannot use. */
static void a_post_from_another_process_wakes_the_waiter(void) {
  attach();
  FAILS(poll_for(&area->ready, MILLISECOND), ETIMEDOUT);
  pid_t job = start_job(play_the_other_side);
  play_two_games();
  finish_job(job);
}

static void the_waiter_sleeps_through_its_timeout(void) {
  struct rusage before, after;
  attach();
  FAILS(poll_for(&area->ready, MILLISECOND), ETIMEDOUT);
  getrusage(RUSAGE_SELF, &before);
  FAILS(poll_for(&area->ready, 200 * MILLISECOND), ETIMEDOUT);
  getrusage(RUSAGE_SELF, &after);
  CHECK(after.ru_nvcsw - before.ru_nvcsw <= 6);
}

static void hold_the_key(void) {
  OK(udg_lock(&area->key));
  OK(udg_post(&area->ready, 0));
  idle();
}

static uint32_t inherited(void *unused) { return (void)unused, (uint32_t)udg_fork_inherited(); }

static void fork_with_the_key(uint32_t (*run)(void *), udg_ecb *done) {
  udg_key *keys[] = {&area->key};
  OK(udg_fork_with(run, NULL, done, &(udg_fork_attr){.keys = keys, .key_count = 1}));
}

static void a_pending_task_starts_when_the_holder_is_killed(void) {
  udg_ecb done = 0;
  attach();
  pid_t job = start_job(hold_the_key);
  OK(udg_wait(&area->ready));
  fork_with_the_key(inherited, &done);
  kill_job(job);
  OK(udg_wait(&done));
  CHECK_EQ(done, UDG_ECB_POSTED | EOWNERDEAD);
}

static void *try_the_key(void *unused) {
  FAILS(udg_trylock(&area->key), EBUSY);
  return unused;
}

static void leave_quietly(void) { _exit(0); }

static uint32_t return_twice(void *unused) {
  pid_t child = fork();
  if (child == 0) {
    atexit(leave_quietly);
  } else {
    finish_job(child);
    finish(start(try_the_key, unused));
  }
  return 0;
}

static void a_child_of_a_task_does_not_release_its_parents_keys(void) {
  udg_ecb done = 0;
  attach();
  fork_with_the_key(return_twice, &done);
  OK(udg_wait(&done));
  lock_and_unlock(&area->key);
}

int main(void) {
  RUN_FRESH(a_post_from_another_process_wakes_the_waiter);
  RUN_FRESH(the_waiter_sleeps_through_its_timeout);
  RUN_FRESH(a_pending_task_starts_when_the_holder_is_killed);
  RUN_FRESH(a_child_of_a_task_does_not_release_its_parents_keys);
  return 0;
}
