/* The time from kill(SIGKILL) of a holder to the return of a waiter that was asleep. */
#include <errno.h>
#include <math.h>
#include <signal.h>
#include <sys/wait.h>

#include "../children.h"
#include "../percentile.h"
#include "../rows.h"

enum { KILLS = 100, LONG_SLEEPS = 4, SHORT_SLEEPS = KILLS - LONG_SLEEPS };

static struct {
  struct waiter waiter;
  int result;
  uint64_t returned;
} *scene;

static void take_over(unsigned index) {
  scene->result = wait_for_lock(index);
  scene->returned = now_ns();
  MUST(release_lock(index));
}

/* Geometric steps from 1 ms to 100 ms, which no polling period divides, and then a few up to 1 s,
 * for a waiter that backs off. */
static uint64_t sleep_before(unsigned kill) {
  double exponent = kill < SHORT_SLEEPS ? 2.0 * kill / SHORT_SLEEPS
                                        : 2 + (kill + 1.0 - SHORT_SLEEPS) / LONG_SLEEPS;
  return (uint64_t)(pow(10, exponent) * MILLISECOND);
}

static double time_one_kill(uint64_t slept, int expected) {
  pid_t holder = start_idle_child(true);
  start_waiter(&scene->waiter, take_over, 0);
  let_wait(&scene->waiter);
  await_asleep(&scene->waiter);
  sleep_ns(slept);

  uint64_t killed = now_ns();
  MUST(kill(holder, SIGKILL));
  int status;
  if (waitpid(scene->waiter.process, &status, 0) < 0 || status) fail("the waiter failed");
  waitpid(holder, NULL, 0);
  if (scene->returned < killed) fail("the waiter returned before the kill");
  if (scene->result != expected) fail("the waiter got %d, not %d", scene->result, expected);
  return (double)(scene->returned - killed) / MILLISECOND;
}

static void measure(struct trial *trial) {
  scene = allocate_shared(sizeof *scene);
  create_locks(trial->kind, 1);
  start_idle_children(trial->crowd);
  restart_time_limit();

  double delays[KILLS];
  for (unsigned i = 0; i < KILLS; i++)
    delays[i] = time_one_kill(sleep_before(i), trial->kind == RESOURCE ? 0 : EOWNERDEAD);
  check_children();
  trial->figures[0] = percentile(delays, KILLS, 50);
  trial->figures[1] = percentile(delays, KILLS, 99);
}

const struct method death_delay = {measure, 1, {{"median", " ms", 2}, {"99th percentile", " ms", 0}}};
