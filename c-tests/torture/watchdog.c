/* Every task has a fixed number of steps to take, so one that cannot go on brings the whole round
 * to a stand in the end. The watchdog judges a stand by the time that the processes have had and
 * not used for a step: their CPU time, and the looks at which all their threads were asleep. Time
 * spent waiting for a processor or a disk does not count. */
#include "watchdog.h"
#include <dirent.h>

enum { LOOK_MS = 20 };

struct status {
  char state;
  int group;
  long cpu_ms;
};

static bool read_status(const char *folder, const char *id, struct status *status) {
  char path[600], line[1024];
  snprintf(path, sizeof path, "%s/%s/stat", folder, id);
  FILE *file = *id >= '1' && *id <= '9' ? fopen(path, "r") : NULL;
  if (!file) return false;
  const char *after_name = fgets(line, sizeof line, file) ? strrchr(line, ')') : NULL;
  fclose(file);
  long user, system;
  if (!after_name || sscanf(after_name, ") %c %*d %d %*d %*d %*d %*u %*u %*u %*u %*u %ld %ld", &status->state,
                            &status->group, &user, &system) != 4)
    return false;
  status->cpu_ms = (user + system) * 1000 / sysconf(_SC_CLK_TCK);
  return true;
}

static bool wants_to_run(const char *process) {
  char folder[300];
  snprintf(folder, sizeof folder, "/proc/%s/task", process);
  DIR *threads = opendir(folder);
  if (!threads) return false;
  bool runnable = false;
  struct status status;
  for (struct dirent *thread; !runnable && (thread = readdir(threads));)
    runnable = read_status(folder, thread->d_name, &status) && (status.state == 'R' || status.state == 'D');
  closedir(threads);
  return runnable;
}

/* Returns the CPU time of the groups' processes. */
static long survey(const pid_t *groups, bool *asleep) {
  long cpu_ms = 0;
  *asleep = true;
  DIR *processes = opendir("/proc");
  if (!processes) return 0;
  struct status status;
  for (struct dirent *process; (process = readdir(processes));) {
    if (!read_status("/proc", process->d_name, &status)) continue;
    for (int member = 0; member < MOST_MEMBERS; member++) {
      if (!groups[member] || groups[member] != status.group) continue;
      cpu_ms += status.cpu_ms;
      *asleep = *asleep && !wants_to_run(process->d_name);
    }
  }
  closedir(processes);
  return cpu_ms;
}

struct watchdog new_watchdog(int patience_seconds) {
  return (struct watchdog){.patience_ms = 1000 * patience_seconds, .steps = -1};
}

bool finds_hang(struct watchdog *watchdog, const pid_t *groups) {
  if (now() - watchdog->last_look < LOOK_MS * MILLISECOND) return false;
  watchdog->last_look = now();
  long steps = 0;
  for (int seat = 0; seat < SEATS; seat++) steps += GET(ledger->seats[seat].steps);
  if (steps != watchdog->steps) {
    watchdog->steps = steps;
    watchdog->idle_ms = 0;
    watchdog->first_cpu_ms = -1;
    return false;
  }
  bool asleep;
  long cpu_ms = survey(groups, &asleep);
  /* The sum falls when a process ends. */
  if (watchdog->first_cpu_ms < 0 || cpu_ms < watchdog->first_cpu_ms) watchdog->first_cpu_ms = cpu_ms;
  if (asleep) watchdog->idle_ms += LOOK_MS;
  return watchdog->idle_ms + cpu_ms - watchdog->first_cpu_ms >= watchdog->patience_ms;
}
