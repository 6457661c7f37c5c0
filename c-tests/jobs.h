/* What the tests of shared kernels have in common: a directory, and processes. Include check.h first. */
#ifndef JOBS_H
#define JOBS_H

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

static char directory[64];

/* The path of a file in UDEGI_DIR, valid until the next call. */
static inline const char *path_of(const char *name) {
  static char path[512];
  snprintf(path, sizeof path, "%s/%s", directory, name);
  return path;
}

/* Runs `body` in a new process, which dies with the calling thread. */
static inline pid_t start_job(void (*body)(void)) {
  pid_t job = fork();
  CHECK(job >= 0);
  if (job == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    body();
    _exit(0);
  }
  return job;
}

static inline int status_of(pid_t job) {
  int status;
  CHECK_EQ(waitpid(job, &status, WUNTRACED), job);
  return status;
}

static inline void finish_job(pid_t job) { CHECK_EQ(status_of(job), 0); }

static inline void kill_job(pid_t job) {
  CHECK_EQ(kill(job, SIGKILL), 0);
  int status = status_of(job);
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static inline uint64_t header_word(off_t offset) {
  uint64_t word;
  int file = open(path_of("k"), O_RDONLY);
  CHECK_EQ(pread(file, &word, sizeof word, offset), sizeof word);
  close(file);
  return word;
}

/* Whether any of the 62 words of the kernel "k" that lie `stride` bytes apart is not 0. */
static inline int any_word_is_set(off_t first, off_t stride) {
  for (int lock = 0; lock < 62; lock++)
    if (header_word(first + lock * stride) != 0) return 1;
  return 0;
}

static inline int a_lock_is_held(void) { return any_word_is_set(2048, 256); }
static inline int a_change_is_half_made(void) { return any_word_is_set(529408, 12288); }

/* Stops the job, up to `tries` times, until that is at a moment when `is_inside` holds. */
static inline void stop_inside(pid_t job, int (*is_inside)(void), int tries) {
  do {
    CHECK_EQ(kill(job, SIGCONT), 0);
    nanosleep(&(struct timespec){0, 50000}, NULL);
    CHECK_EQ(kill(job, SIGSTOP), 0);
    CHECK(WIFSTOPPED(status_of(job)));
  } while (--tries > 0 && !is_inside());
}

static inline void idle(void) {
  for (;;) pause();
}

static void (*fresh_test)(void);

static inline void in_fresh_directory(void) {
  strcpy(directory, access("/dev/shm", W_OK) == 0 ? "/dev/shm/udegi-test-XXXXXX" : "/tmp/udegi-test-XXXXXX");
  CHECK(mkdtemp(directory) != NULL);
  setenv("UDEGI_DIR", directory, 1);
  int status = status_of(start_job(fresh_test));
  DIR *files = opendir(directory);
  for (struct dirent *file; (file = readdir(files));) remove(path_of(file->d_name));
  closedir(files);
  rmdir(directory);
  if (WIFSIGNALED(status)) fail_at(__FILE__, __LINE__, "killed by signal %d", WTERMSIG(status));
  if (status != 0) _exit(1);
}

/* As RUN, in a process whose kernel has not started, with an empty UDEGI_DIR. */
#define RUN_FRESH(test) (fresh_test = test, run_test(#test, in_fresh_directory))

/* The same for a long test, which sets the watchdog for each of its own rounds. */
static inline void in_fresh_directory_untimed(void) {
  alarm(0);
  in_fresh_directory();
}

static inline void *common(const char *name, size_t size) {
  void *area;
  OK(udg_common(name, size, &area));
  return area;
}

static inline udg_resource resource(const char *rname, uint32_t mode) {
  return (udg_resource){"TEST", rname, strlen(rname), mode, UDG_SCOPE_SYSTEM};
}

/* One that no other process is asked about. */
static inline udg_resource own_resource(const char *rname, uint32_t mode) {
  return (udg_resource){"TEST", rname, strlen(rname), mode, UDG_SCOPE_STEP};
}

/* One figure of the first line of a dump: 0 for the tasks, 1 for those that wait. */
static inline int dumped(int figure) {
  int counts[2];
  FILE *dump = tmpfile();
  CHECK(dump != NULL);
  OK(udg_dump(fileno(dump)));
  rewind(dump);
  CHECK_EQ(fscanf(dump, "udegi: %d tasks, %d waiting", &counts[0], &counts[1]), 2);
  fclose(dump);
  return counts[figure];
}

static inline int tasks(void) { return dumped(0); }
static inline int waiting_tasks(void) { return dumped(1); }

/* How many bytes into the file of the kernel "k" its heap has been given out. Each lock takes a slab of
 * it at a time. */
enum { SLAB = 2048 };
static inline long heap_top(void) { return (long)(uint32_t)header_word(64) * 8; }

#endif
