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

/* Where the header of the kernel "k" has the native interlock, and the length of the journal. */
enum { LOCK_WORD = 64, JOURNAL_LENGTH = 80 };

static inline uint64_t header_word(off_t offset) {
  uint64_t word;
  int file = open(path_of("k"), O_RDONLY);
  CHECK_EQ(pread(file, &word, sizeof word, offset), sizeof word);
  close(file);
  return word;
}

/* Stops the job, up to `tries` times, until that is at a moment when a word of the header is not 0. */
static inline void stop_inside(pid_t job, off_t offset, int tries) {
  do {
    CHECK_EQ(kill(job, SIGCONT), 0);
    nanosleep(&(struct timespec){0, 50000}, NULL);
    CHECK_EQ(kill(job, SIGSTOP), 0);
    CHECK(WIFSTOPPED(status_of(job)));
  } while (--tries > 0 && header_word(offset) == 0);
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

/* How far the kernel's heap has been given out, which a new area shows. */
static inline char *heap_top(void) {
  static int probes;
  char name[32];
  snprintf(name, sizeof name, "probe %d", probes++);
  return common(name, 1);
}

#endif
