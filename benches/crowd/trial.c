/* Supervises a trial from outside, since a library that hangs cannot be trusted to let an alarm
 * through, and clears up after it. */
#include "trial.h"

#include <dirent.h>
#include <errno.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "children.h"

static struct {
  struct trial trial;
  _Atomic uint64_t deadline;
} *shared;

static sigset_t original_mask;

void restart_time_limit(void) { shared->deadline = now_ns() + LIMIT_SECONDS * SECOND; }

static void enter_trial(unsigned unused) {
  (void)unused;
  MUST(sigprocmask(SIG_SETMASK, &original_mask, NULL));
  if (shared->trial.library) load_library(shared->trial.library);
  shared->trial.measure(&shared->trial);
}

static void remove_directory(const char *path) {
  DIR *directory = opendir(path);
  if (!directory) fail("cannot read %s: %s", path, strerror(errno));
  for (struct dirent *entry; (entry = readdir(directory));) unlinkat(dirfd(directory), entry->d_name, 0);
  closedir(directory);
  if (rmdir(path)) fail("cannot remove %s: %s", path, strerror(errno));
}

/* Blocks the signals that end a wait for a trial, and returns them. */
static sigset_t block_signals(void) {
  static const int numbers[] = {SIGCHLD, SIGHUP, SIGINT, SIGTERM};
  sigset_t signals;
  sigemptyset(&signals);
  for (size_t i = 0; i < COUNT(numbers); i++) sigaddset(&signals, numbers[i]);
  MUST(sigprocmask(SIG_BLOCK, &signals, &original_mask));
  return signals;
}

static enum outcome supervise(pid_t process, const sigset_t *signals) {
  for (uint64_t now, deadline; (now = now_ns()) < (deadline = shared->deadline);) {
    struct timespec left = {(time_t)((deadline - now) / SECOND), (long)((deadline - now) % SECOND)};
    int status, number = sigtimedwait(signals, NULL, &left);
    if (number > 0 && number != SIGCHLD) {
      raise(number); /* It stays pending until run_trial has cleared up. */
      break;
    }
    if (waitpid(process, &status, WNOHANG) == process) return status == 0 ? FINISHED : FAILED;
  }
  MUST(kill(process, SIGKILL));
  return TIMED_OUT;
}

enum outcome run_trial(struct trial *trial) {
  sigset_t signals = block_signals();
  char directory[] = "/dev/shm/udegi-crowd-XXXXXX";
  if (!mkdtemp(directory)) fail("cannot make %s: %s", directory, strerror(errno));
  MUST(setenv("UDEGI_DIR", directory, 1));
  MUST(unsetenv("UDEGI_KERNEL"));
  for (unsigned i = 0; i < MOST_FIGURES; i++) trial->figures[i] = NAN;
  shared = allocate_shared(sizeof *shared);
  shared->trial = *trial;
  restart_time_limit();

  /* The trial's children die with it and pass to this process, so none overlaps the next trial. */
  MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
  enum outcome outcome = supervise(start_child(enter_trial, 0), &signals);
  while (wait(NULL) > 0) continue;

  *trial = shared->trial;
  munmap(shared, sizeof *shared);
  remove_directory(directory);
  MUST(sigprocmask(SIG_SETMASK, &original_mask, NULL));
  return outcome;
}
