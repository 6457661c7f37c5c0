/* The services between processes, and what a death does to them. */
#include "check.h"
#include "jobs.h"

static struct area {
  udg_key keys[4], key;
  udg_cond changed;
  udg_sem sem;
  udg_ecb ping, pong, ready;
  long totals[4];
  int flag;
  uintptr_t addresses[2];
  pid_t grandchild;
} *area;

static void attach(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
}

static pid_t start_and_await(void (*body)(void)) {
  pid_t job = start_job(body);
  OK(udg_wait(&area->ready));
  area->ready = 0;
  return job;
}

static void stay(void) {
  OK(udg_post(&area->ready, 0));
  idle();
}

static void count_under_each_key(void) {
  for (int round = 0; round < scaled(2000, 100); round++) FOR_EACH_QUEUE(queue) {
    OK(udg_lock(&area->keys[queue]));
    area->totals[queue]++;
    OK(udg_unlock(&area->keys[queue]));
  }
}

static void answer_from_another_address(void) {
  /* These fill the gaps that the other process maps the kernel into. */
  for (int i = 0; i < 256; i++) CHECK(mmap(NULL, 1 << 18, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
  attach();
  area->addresses[1] = (uintptr_t)area;
  OK(udg_wait(&area->ping));
  count_under_each_key();
  OK(udg_p(&area->sem));
  OK(udg_lock(&area->key));
  area->flag = 1;
  OK(udg_cond_signal(&area->changed));
  OK(udg_unlock(&area->key));
  AWAIT(has_waiter(&area->pong));
  OK(udg_post(&area->pong, area->ping + 1));
}

static void every_object_works_at_different_addresses(void) {
  pid_t job = start_job(answer_from_another_address);
  attach();
  FOR_EACH_QUEUE(queue) OK(udg_key_init(&area->keys[queue], &(udg_key_attr){.queue = queue, .level = 1}));
  AWAIT(has_waiter(&area->ping));
  OK(udg_post(&area->ping, 6));
  count_under_each_key();
  AWAIT(udg_sem_waiters(&area->sem) == 1);
  OK(udg_lock(&area->key));
  OK(udg_v(&area->sem));
  while (!area->flag) OK(udg_cond_wait(&area->changed, &area->key, UDG_FOREVER));
  OK(udg_unlock(&area->key));
  OK(udg_wait(&area->pong));
  finish_job(job);
  CHECK_EQ(area->pong, UDG_ECB_POSTED | 7);
  CHECK(area->addresses[1] != (uintptr_t)area);
  FOR_EACH_QUEUE(queue) CHECK_EQ(area->totals[queue], 2 * scaled(2000, 100));
}

static void hold_everything(void) {
  udg_resource file = resource("file", UDG_EXCLUSIVE);
  OK(udg_lock(&area->key));
  OK(udg_lock_shared(&area->keys[0], UDG_FOREVER));
  OK(udg_enq(&file, 1, UDG_FOREVER));
  OK(udg_p_bar(&area->sem));
  stay();
}

static void *inherit(void *key) {
  CHECK_EQ(udg_lock(key), EOWNERDEAD);
  OK(udg_unlock(key));
  return lock_and_unlock(key);
}

static void *enq_file(void *unused) {
  udg_resource file = resource("file", UDG_EXCLUSIVE);
  OK(udg_enq(&file, 1, UDG_FOREVER));
  return unused;
}

static void waiters_go_on_when_the_holder_is_killed(void) {
  attach();
  pid_t job = start_and_await(hold_everything);
  pthread_t waiters[] = {start(inherit, &area->key), start(inherit, &area->keys[0]), start(enq_file, NULL)};
  AWAIT(waiting_tasks() == 3);
  kill_job(job);
  for (size_t i = 0; i < COUNT(waiters); i++) finish(waiters[i]);
  CHECK_EQ(tasks(), 1);
  CHECK_EQ(udg_sem_value(&area->sem), -1);
}

static void a_stopped_process_keeps_what_it_holds(void) {
  udg_resource file = resource("file", UDG_SHARED);
  attach();
  pid_t job = start_and_await(hold_everything);
  CHECK_EQ(kill(job, SIGSTOP), 0);
  CHECK(WIFSTOPPED(status_of(job)));
  CHECK_EQ(udg_lock_timed(&area->key, 60 * MILLISECOND), ETIMEDOUT);
  CHECK_EQ(udg_enq(&file, 1, 0), ETIMEDOUT);
  kill_job(job);
  inherit(&area->key);
}

static void wait_everywhere(void) {
  start(lock_and_unlock, &area->key);
  start(pass_p, &area->sem);
  start(enq_file, NULL);
  wait_for_ecb(&area->ping);
}

static void a_killed_waiters_places_vanish(void) {
  udg_resource file = resource("file", UDG_SHARED);
  attach();
  OK(udg_lock(&area->key));
  OK(udg_enq(&file, 1, 0));
  pid_t job = start_job(wait_everywhere);
  AWAIT(waiting_tasks() == 4 && has_waiter(&area->ping));
  kill_job(job);
  OK(udg_v(&area->sem));
  CHECK_EQ(udg_sem_value(&area->sem), 1);
  OK(udg_unlock(&area->key));
  lock_and_unlock(&area->key);
  AWAIT(tasks() == 1);
  CHECK_EQ(area->ping, 0);
}

static void hold_and_fork(void) {
  static udg_key own;
  OK(udg_lock(&own));
  OK(udg_lock(&area->key));
  if (fork() != 0) idle();
  alarm(WATCHDOG_SECONDS);
  area->grandchild = getpid();
  CHECK_EQ(udg_unlock(&area->key), EPERM);
  OK(udg_unlock(&own));
  stay();
}

static void a_forked_child_does_not_keep_its_parent_alive(void) {
  attach();
  kill_job(start_and_await(hold_and_fork));
  inherit(&area->key);
  CHECK_EQ(tasks(), 2);
  CHECK_EQ(kill(area->grandchild, SIGKILL), 0);
}

static void hold_and_close_everything(void) {
  OK(udg_lock(&area->key));
  for (int descriptor = 3; descriptor < 256; descriptor++) close(descriptor);
  stay();
}

static void closing_descriptors_is_no_death(void) {
  attach();
  pid_t job = start_and_await(hold_and_close_everything);
  CHECK_EQ(udg_lock_timed(&area->key, 60 * MILLISECOND), ETIMEDOUT);
  kill_job(job);
  inherit(&area->key);
}

static void hold_resource_and_want_key(void) {
  udg_resource file = resource("file", UDG_EXCLUSIVE);
  OK(udg_set_name("posting"));
  OK(udg_enq(&file, 1, UDG_FOREVER));
  lock_and_unlock(&area->key);
}

static void a_cycle_of_a_key_and_a_resource_is_named(void) {
  udg_resource file = resource("file", UDG_SHARED);
  attach();
  OK(udg_key_init(&area->key, &(udg_key_attr){.name = "ledger"}));
  OK(udg_lock(&area->key));
  pid_t job = start_job(hold_resource_and_want_key);
  AWAIT(udg_key_waiters(&area->key) == 1);
  FAILS(udg_enq(&file, 1, UDG_FOREVER), EDEADLK);
  ERROR_SAYS("\"ledger\""), ERROR_SAYS("\"TEST\" \"file\""), ERROR_SAYS("\"posting\"");
  OK(udg_unlock(&area->key));
  finish_job(job);
}

static udg_key own_key;
static udg_resource own_file = {"TEST", "file", 4, UDG_EXCLUSIVE, UDG_SCOPE_STEP};

static void hold_own_things(void) {
  OK(udg_lock(&own_key));
  OK(udg_enq(&own_file, 1, 0));
  start(lock_and_unlock, &own_key);
  AWAIT(udg_key_waiters(&own_key) == 1);
  stay();
}

static void a_processs_own_objects_stay_its_own(void) {
  attach();
  pid_t job = start_and_await(hold_own_things);
  CHECK_EQ(udg_key_waiters(&own_key), 0);
  lock_and_unlock(&own_key);
  OK(udg_enq(&own_file, 1, 0));
  kill_job(job);
}

int main(void) {
  RUN_FRESH(every_object_works_at_different_addresses);
  RUN_FRESH(waiters_go_on_when_the_holder_is_killed);
  RUN_FRESH(a_stopped_process_keeps_what_it_holds);
  RUN_FRESH(a_killed_waiters_places_vanish);
  RUN_FRESH(a_forked_child_does_not_keep_its_parent_alive);
  RUN_FRESH(closing_descriptors_is_no_death);
  RUN_FRESH(a_cycle_of_a_key_and_a_resource_is_named);
  RUN_FRESH(a_processs_own_objects_stay_its_own);
}
