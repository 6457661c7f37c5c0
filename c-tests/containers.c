/* Members in different PID namespaces, where two live processes can have one process id. */
#include "check.h"
#include "jobs.h"

#include <sched.h>

static int new_pid_namespace(void) {
  return unshare(CLONE_NEWPID) == 0 || unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0;
}

static struct area {
  udg_key key;
  udg_ecb holding, refused;
} *area;

static void hold(void) {
  CHECK_EQ(getpid(), 1);
  OK(udg_lock(&area->key));
  OK(udg_post(&area->holding, 0));
  idle();
}

static void inherit(void) {
  CHECK_EQ(getpid(), 1);
  OK(udg_wait(&area->holding));
  CHECK_EQ(udg_unlock(&area->key), EPERM);
  CHECK_EQ(udg_lock_timed(&area->key, 60 * MILLISECOND), ETIMEDOUT);
  OK(udg_post(&area->refused, 0));
  CHECK_EQ(udg_lock(&area->key), EOWNERDEAD);
}

static void (*contained)(void);

static void run_a_container(void) {
  CHECK(new_pid_namespace());
  finish_job(start_job(contained));
}

static pid_t start_container(void (*body)(void)) { return contained = body, start_job(run_a_container); }

static void a_process_id_says_nothing_about_life(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
  pid_t holder = start_container(hold), heir = start_container(inherit);
  OK(udg_wait(&area->refused));
  kill_job(holder);
  finish_job(heir);
}

static void try_to_unshare(void) { _exit(!new_pid_namespace()); }

int main(void) {
  if (status_of(start_job(try_to_unshare)) != 0) return puts("no PID namespace can be made here"), SKIPPED;
  RUN_FRESH(a_process_id_says_nothing_about_life);
}
