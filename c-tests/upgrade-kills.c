/* Stops and kills a process before and after each system call of an upgrade. Between two of them it
 * stores only to its own memory and to the draft. */
#include "check.h"
#include "jobs.h"
#include "version-1.h"

#include <sys/ptrace.h>

static void attach_under_watch(void) {
  CHECK_EQ(ptrace(PTRACE_TRACEME, 0, NULL, NULL), 0);
  raise(SIGSTOP);
  OK(udg_attach("k"));
}

static pid_t start_upgrader(void) {
  pid_t job = start_job(attach_under_watch);
  CHECK(WIFSTOPPED(status_of(job)));
  return job;
}

/* To the start or the end of a system call. False if the job has ended. */
static int advance(pid_t job) {
  CHECK_EQ(ptrace(PTRACE_SYSCALL, job, NULL, NULL), 0);
  int status = status_of(job);
  CHECK(status == 0 || (WIFSTOPPED(status) && WSTOPSIG(status) == SIGTRAP));
  return status != 0;
}

static int has_draft(void) { return files_in_directory() > 1; }

static void a_kill_at_any_point_loses_nothing(void) {
  int drafts = 0, upgraded = 0;
  lay_out(FIXTURE("busy.txt"));
  for (int stops = 0, running = 1; running; stops++) {
    alarm(WATCHDOG_SECONDS);
    unpack(FIXTURE("busy.txt"));
    CHECK_EQ(stat(path_of("k"), &old.status), 0);
    pid_t job = start_upgrader();
    for (int i = 0; i < stops && running; i++) running = advance(job);
    /* No process of the old release can join, and write what the copy would miss. */
    if (has_draft()) drafts++, CHECK_EQ(live_as(REPORTS), -1);
    if (running) kill_job(job);
    if (format_version() == 1) check_file_is_untouched();
    upgraded += format_version() > 1;
    finish_job(start_job(check_busy_is_whole));
    CHECK(!has_draft());
  }
  CHECK(drafts > 1 && upgraded > 1);
}

static int is_asleep(pid_t job) {
  char path[64], state;
  snprintf(path, sizeof path, "/proc/%d/stat", job);
  FILE *status = fopen(path, "r");
  CHECK(status && fscanf(status, "%*d (%*[^)]) %c", &state) == 1 && state != 'Z');
  fclose(status);
  return state == 'S';
}

static pid_t start_waiting(void (*body)(void)) {
  pid_t job = start_job(body);
  AWAIT(is_asleep(job));
  return job;
}

static pid_t stop_an_upgrade_halfway(void) {
  lay_out(FIXTURE("busy.txt"));
  pid_t job = start_upgrader();
  while (!has_draft()) CHECK(advance(job));
  return job;
}

static void a_newcomer_takes_over_from_a_killed_upgrader(void) {
  pid_t upgrader = stop_an_upgrade_halfway(), newcomer = start_waiting(check_busy_is_whole);
  kill_job(upgrader);
  finish_job(newcomer);
}

static void give_up(void) {
  CHECK_EQ(udg_attach("k"), EAGAIN);
  ERROR_SAYS("still upgrading");
}

static void a_stopped_upgrader_holds_nobody_for_ever(void) {
  pid_t upgrader = stop_an_upgrade_halfway();
  pid_t patient = start_waiting(give_up), terminated = start_waiting(give_up);
  CHECK_EQ(kill(terminated, SIGTERM), 0);
  int status = status_of(terminated);
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM);
  /* It began to wait first, so the signal has cut the other's wait short. */
  AWAIT(is_asleep(patient));
  finish_job(patient);
  while (advance(upgrader)) {}
  check_busy_is_whole();
}

static void be_traced(void) { _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0); }

int main(void) {
  skip_unless_little_endian();
  if (status_of(start_job(be_traced)) != 0) return puts("ptrace is not allowed here"), SKIPPED;
  fresh_test = a_kill_at_any_point_loses_nothing;
  run_test("a_kill_at_any_point_loses_nothing", in_fresh_directory_untimed);
  RUN_FRESH(a_newcomer_takes_over_from_a_killed_upgrader);
  RUN_FRESH(a_stopped_upgrader_holds_nobody_for_ever);
}
