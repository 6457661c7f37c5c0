/* Processes add to a count under one lock, and the probes of a shared kernel. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <udegi.h>
#include <unistd.h>

#include "../harness.h"

/* The kernel's file and flock's lie side by side, in a directory that goes when the trial ends. */
static char directory[] = "/dev/shm/udegi-race-XXXXXX", path[64];

static void make_directory(void) {
  if (!mkdtemp(directory)) fail("cannot make %s", directory);
  snprintf(path, sizeof path, "%s/race", directory);
}

static void remove_directory(void) {
  unlink(path);
  rmdir(directory);
}

static struct guarded *create_common(void) {
  void *area;
  setenv("UDEGI_DIR", directory, 1);
  MUST(udg_attach("race"));
  MUST(udg_common("guarded", 2 * sizeof(struct guarded), &area));
  return (struct guarded *)(((uintptr_t)area + 127) & ~(uintptr_t)127);
}

static struct guarded *create_shared(void) { return allocate_shared(sizeof(struct guarded)); }
static void *open_lock(struct guarded *guarded) { return guarded->lock; }

static struct guarded *create_robust(void) {
  struct guarded *guarded = create_shared();
  pthread_mutexattr_t attr;
  MUST(pthread_mutexattr_init(&attr));
  MUST(pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
  MUST(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
  MUST(pthread_mutex_init((pthread_mutex_t *)guarded->lock, &attr));
  return guarded;
}

static void *open_resource(struct guarded *guarded) {
  static udg_resource master = {"SYSDSN", "PAYROLL.MASTER", 14, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};
  (void)guarded;
  return &master;
}

static int enq(void *resource) { return udg_enq(resource, 1, UDG_FOREVER); }
static int deq(void *resource) { return udg_deq(resource, 1); }

static void *open_file(struct guarded *guarded) {
  (void)guarded;
  return (void *)(intptr_t)open(path, O_RDWR | O_CREAT, 0600);
}

static int lock_file(void *file) { return flock((int)(intptr_t)file, LOCK_EX); }
static int unlock_file(void *file) { return flock((int)(intptr_t)file, LOCK_UN); }

const struct job_calls common_key = {create_common, open_lock, NULL, NULL};
const struct job_calls robust_mutex = {create_robust, open_lock, NULL, NULL};
const struct job_calls system_resource = {create_common, open_resource, enq, deq};
const struct job_calls file_lock = {create_shared, open_file, lock_file, unlock_file};

struct scene {
  struct job_calls calls;
  struct guarded *guarded;
  uint64_t inside;
};

static void add_under_lock(struct worker *self) {
  const struct scene scene = *(struct scene *)self->scene;
  struct waits *waits = self->waits;
  void *handle = scene.calls.open(scene.guarded);
  while (running(self)) {
    TIME_WAIT(waits, MUST(scene.calls.lock(handle)));
    scene.guarded->count = busy_work(scene.guarded->count, scene.inside) + 1;
    MUST(scene.calls.unlock(handle));
    count_step(self);
  }
}

void run_between_processes(struct trial *trial) {
  const struct peer *peer = trial->peer;
  make_directory();
  struct scene scene = {*peer->job, peer->job->create(), work_steps(trial->workload->inside_ns)};
  if (!scene.calls.lock) scene.calls.lock = peer->calls.lock, scene.calls.unlock = peer->calls.unlock;
  uint64_t operations = run_workers(trial, add_under_lock, &scene, 1);
  remove_directory();
  expect_count("the guarded count", scene.guarded->count, operations);
}

/* One ENQ and DEQ of a resource that nobody holds, averaged over many names. */
static double enq_ns(void) {
  enum { NAMES = 200000 };
  uint64_t name, start = now_ns();
  udg_resource passing = {"PASSING", &name, sizeof name, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};
  for (name = 0; name < NAMES; name++) {
    MUST(enq(&passing));
    MUST(deq(&passing));
  }
  return (double)(now_ns() - start) / NAMES;
}

struct reading read_enq_growth(unsigned held, unsigned ms) {
  (void)ms;
  make_directory();
  create_common();
  enq_ns();
  double alone = enq_ns();
  for (unsigned name = 0; name < held; name++)
    MUST(enq(&(udg_resource){"HELD", &name, sizeof name, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM}));
  double crowded = enq_ns();
  remove_directory();
  struct reading reading = {.value = crowded / alone};
  snprintf(reading.detail, sizeof reading.detail, "%.0f ns with %u resources held, %.0f ns with none",
           crowded, held, alone);
  return reading;
}

/* Dies a while after a waiter has come, and leaves the time in the count. */
static void *hold_and_die(void *arg) {
  struct guarded *guarded = arg;
  uint64_t random = now_ns();
  MUST(udg_lock((udg_key *)guarded->lock));
  guarded->count = 1;
  while (udg_key_waiters((udg_key *)guarded->lock) == 0) sleep_ns(MILLISECOND / 10);
  sleep_ns(draw(&random, 25 * MILLISECOND));
  guarded->count = now_ns();
  raise(SIGKILL);
  return NULL;
}

struct reading read_death_notice(unsigned unused, unsigned ms) {
  enum { KILLS = 50 };
  (void)unused, (void)ms;
  make_directory();
  struct guarded *guarded = create_common();
  double worst = 0, total = 0;
  for (int i = 0; i < KILLS; i++) {
    guarded->count = 0;
    pid_t holder = start_process(hold_and_die, guarded);
    while (guarded->count == 0) sleep_ns(MILLISECOND / 10);
    if (udg_lock((udg_key *)guarded->lock) == 0) fail("the holder's death was not reported");
    double delay = (double)(now_ns() - guarded->count) / MILLISECOND;
    MUST(udg_unlock((udg_key *)guarded->lock));
    waitpid(holder, NULL, 0);
    worst = fmax(worst, delay);
    total += delay;
  }
  remove_directory();
  struct reading reading = {.value = worst};
  snprintf(reading.detail, sizeof reading.detail, "from kill to EOWNERDEAD; the mean of %d is %.1f ms",
           KILLS, total / KILLS);
  return reading;
}
