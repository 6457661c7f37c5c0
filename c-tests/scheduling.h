/* Asking Linux how a thread is scheduled, and changing that. Include check.h first. */
#ifndef SCHEDULING_H
#define SCHEDULING_H

#include <dirent.h>
#include <linux/capability.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>

struct scheduling {
  int policy, priority, nice, cpus;
};

/* 0 names the caller. */
static inline struct scheduling scheduling_of(pid_t thread) {
  struct sched_param parameters;
  cpu_set_t cpus;
  CHECK_EQ(sched_getparam(thread, &parameters), 0);
  CHECK_EQ(sched_getaffinity(thread, sizeof cpus, &cpus), 0);
  return (struct scheduling){sched_getscheduler(thread), parameters.sched_priority,
                             getpriority(PRIO_PROCESS, (id_t)thread), CPU_COUNT(&cpus)};
}

static inline int alike(struct scheduling a, struct scheduling b) { return memcmp(&a, &b, sizeof a) == 0; }

static inline int set_policy(int policy, int priority) {
  return pthread_setschedparam(pthread_self(), policy, &(struct sched_param){.sched_priority = priority});
}

static inline void stay_on_this_cpu(void) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
}

/* For the calling thread, and those that it starts. */
static inline void drop_capabilities(void) {
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct none[2] = {{0}};
  CHECK_EQ(syscall(SYS_capset, &header, none), 0);
}

static inline int has_cap_sys_nice(void) {
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct sets[2] = {{0}};
  return syscall(SYS_capget, &header, sets) == 0 && (sets[0].effective & 1u << CAP_SYS_NICE);
}

/* A thread of this process that has the name and is scheduled so, or 0. */
static inline pid_t find_thread(const char *name, struct scheduling wanted) {
  pid_t found = 0;
  DIR *threads = opendir("/proc/self/task");
  CHECK(threads != NULL);
  for (struct dirent *entry; !found && (entry = readdir(threads));) {
    char path[64], actual[32] = "";
    pid_t thread = atoi(entry->d_name);
    snprintf(path, sizeof path, "/proc/self/task/%d/comm", thread);
    FILE *file = fopen(path, "r");
    if (!file) continue;
    int is_named = fscanf(file, "%31[^\n]", actual) == 1 && strcmp(actual, name) == 0;
    if (is_named && alike(scheduling_of(thread), wanted)) found = thread;
    fclose(file);
  }
  closedir(threads);
  return found;
}

#define AWAIT_THREAD(name, wanted) AWAIT(find_thread(name, wanted))

static inline uint32_t note_scheduling(void *seen) {
  struct sched_param parameters;
  int policy;
  *(struct scheduling *)seen = scheduling_of(0);
  CHECK_EQ(pthread_getschedparam(pthread_self(), &policy, &parameters), 0);
  CHECK_EQ(policy, sched_getscheduler(0));
  return 0;
}

/* How a task that the caller forks is scheduled, if it has to wait for a key or if not. */
static inline struct scheduling scheduling_of_task(int waits) {
  struct scheduling seen;
  udg_key key = {0}, *keys[] = {&key};
  udg_ecb done = 0;
  if (waits) OK(udg_lock(&key));
  OK(udg_fork_with(note_scheduling, &seen, &done, &(udg_fork_attr){.keys = keys, .key_count = 1}));
  if (waits) OK(udg_unlock(&key));
  OK(udg_wait(&done));
  return seen;
}

struct helped_loop {
  pthread_t caller;
  struct scheduling seen;
  atomic_int helped;
};

static inline void note_helper(int64_t index, void *argument) {
  struct helped_loop *loop = argument;
  (void)index;
  if (pthread_equal(pthread_self(), loop->caller))
    nanosleep(&(struct timespec){0, MILLISECOND}, NULL);
  else if (loop->helped++ == 0)
    loop->seen = scheduling_of(0);
}

/* Whether a worker that helps with the caller's loop is scheduled so. A quota may allow none. */
static inline int helpers_have(struct scheduling wanted) {
  struct helped_loop loop = {.caller = pthread_self()};
  OK(udg_parallel_for(0, 200, note_helper, &loop));
  return !loop.helped || alike(loop.seen, wanted);
}

#endif
