/* A shared kernel's file: how it is made and found, and what is refused. */
#include "check.h"
#include "jobs.h"

#include <sys/resource.h>

static struct stat status_at(const char *name) {
  struct stat status;
  CHECK_EQ(lstat(path_of(name), &status), 0);
  return status;
}

static int files(void) {
  int count = -2;
  DIR *listing = opendir(directory);
  while (readdir(listing)) count++;
  closedir(listing);
  return count;
}

#define REFUSED(name, code, cause) (CHECK_EQ(udg_attach(name), code), ERROR_SAYS(cause))

static int starting_gun[2];

static void attach_and_count(void) {
  char byte;
  close(starting_gun[1]);
  CHECK_EQ(read(starting_gun[0], &byte, 1), 0);
  OK(udg_attach("race"));
  OK(udg_v(common("arrivals", sizeof(udg_sem))));
}

static void many_that_start_at_once_get_one_kernel(void) {
  pid_t jobs[16];
  CHECK_EQ(pipe(starting_gun), 0);
  umask(0);
  for (size_t i = 0; i < COUNT(jobs); i++) jobs[i] = start_job(attach_and_count);
  close(starting_gun[1]);
  for (size_t i = 0; i < COUNT(jobs); i++) finish_job(jobs[i]);
  setenv("UDEGI_KERNEL", " race ", 1);
  CHECK_EQ(udg_sem_value(common("arrivals", sizeof(udg_sem))), COUNT(jobs));
  CHECK_EQ(files(), 1);
  CHECK_EQ(status_at("race").st_mode & 0777, 0600);
  FAILS(udg_attach("race"), EBUSY);
}

static void a_group_is_let_in_when_asked_for(void) {
  OK(udg_attach_group("ours", getegid()));
  CHECK_EQ(status_at("ours").st_mode & 0777, 0660);
  CHECK_EQ(status_at("ours").st_gid, getegid());
}

static void a_bad_name_is_refused(void) {
  const char *names[] = {"", " ", ".", "..", "../up", "a/b", "two\nlines", "\xff", name_of_length(201)};
  for (size_t i = 0; i < COUNT(names); i++) REFUSED(names[i], EINVAL, "kernel's name");
  REFUSED(NULL, EINVAL, "null");
  setenv("UDEGI_KERNEL", "a/b", 1);
  CHECK_EQ(udg_set_priority(1), EINVAL);
  ERROR_SAYS("UDEGI_KERNEL");
  CHECK_EQ(files(), 0);
  OK(udg_attach("給与 2026"));
}

static void create_kernel(void) { OK(udg_attach("k")); }

static void overwrite(off_t offset, const void *bytes, size_t length) {
  int file = open(path_of("k"), O_WRONLY);
  CHECK_EQ(pwrite(file, bytes, length, offset), length);
  close(file);
}

static void check_refused_untouched(int code, const char *cause) {
  struct timespec long_ago[2] = {{1, 0}, {1, 0}};
  CHECK_EQ(utimensat(AT_FDCWD, path_of("k"), long_ago, AT_SYMLINK_NOFOLLOW), 0);
  struct stat before = status_at("k");
  REFUSED("k", code, cause);
  CHECK_EQ(status_at("k").st_mtime, 1);
  CHECK_EQ(status_at("k").st_size, before.st_size);
  CHECK_EQ(status_at("k").st_ino, before.st_ino);
}

static void a_damaged_or_newer_file_is_refused_and_left_alone(void) {
  finish_job(start_job(create_kernel));
  uint64_t version = header_word(8);
  overwrite(8, &(uint64_t){version + 1}, 8);
  check_refused_untouched(EINVAL, "newer");
  overwrite(8, &version, 8);
  /* Only the hole at its end may go. */
  for (off_t size = (header_word(64) >> 32) * 256 * 1024 - 1; size >= 8; size /= 4) {
    CHECK_EQ(truncate(path_of("k"), size), 0);
    check_refused_untouched(EINVAL, "truncated");
  }
  overwrite(0, "#!/bin/sh\n", 10);
  check_refused_untouched(EINVAL, "not a udegi kernel");
  CHECK_EQ(truncate(path_of("k"), 0), 0);
  check_refused_untouched(EINVAL, "not a udegi kernel");
}

static void a_planted_file_is_refused(void) {
  CHECK_EQ(symlink("target", path_of("k")), 0);
  check_refused_untouched(EACCES, "symbolic link");
  CHECK_EQ(files(), 1);
  CHECK_EQ(unlink(path_of("k")) | mkfifo(path_of("k"), 0600), 0);
  check_refused_untouched(EACCES, "not a regular file");
  CHECK_EQ(unlink(path_of("k")), 0);
  finish_job(start_job(create_kernel));
  CHECK_EQ(chmod(path_of("k"), 0666), 0);
  check_refused_untouched(EACCES, "any user");
  CHECK_EQ(chmod(path_of("k"), 0600), 0);
  /* Only root can give a file away. */
  if (chown(path_of("k"), geteuid() + 1, -1) == 0) check_refused_untouched(EACCES, "another user");
}

static void limit_files_to(rlim_t bytes) {
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_FSIZE, &limit), 0);
  limit.rlim_cur = bytes < limit.rlim_max ? bytes : limit.rlim_max;
  CHECK_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static void no_room_for_the_file_is_an_error(void) {
  void *area;
  limit_files_to(1 << 20);
  REFUSED("k", EFBIG, "cannot create");
  CHECK_EQ(files(), 0);
  limit_files_to(32 << 20);
  OK(udg_attach("k"));
  FAILS(udg_common("big", 64 << 20, &area), EFBIG);
  FAILS(udg_common("huge", (size_t)2 << 30, &area), EAGAIN);
  FAILS(udg_common("absurd", SIZE_MAX, &area), EAGAIN);
  limit_files_to(RLIM_INFINITY);
  ((char *)common("big", 64 << 20))[(64 << 20) - 1] = 1;
}

static void attach_with_bakery(void) {
  OK(udg_set_interlock("bakery"));
  OK(udg_attach("k"));
}

static void the_interlock_is_the_creators(void) {
  finish_job(start_job(attach_with_bakery));
  setenv("UDEGI_INTERLOCK", "dekker", 1);
  REFUSED("k", EINVAL, "bakery, not dekker");
  unsetenv("UDEGI_INTERLOCK");
  OK(udg_attach("k"));
  CHECK(strcmp(udg_interlock(), "bakery") == 0);
}

static void areas_are_zeroed_and_keep_their_size(void) {
  void *area = NULL;
  OK(udg_attach("k"));
  char *ledger = common("ledger", 1000);
  CHECK_EQ((uintptr_t)ledger % 64, 0);
  for (int i = 0; i < 1000; i++) CHECK_EQ(ledger[i], 0);
  CHECK(common("ledger", 1000) == ledger && common("ledger ", 1000) != ledger);
  FAILS(udg_common("ledger", 1001, &area), EINVAL);
  ERROR_SAYS("1000 bytes");
  FAILS(udg_common("", 8, &area), EINVAL);
  FAILS(udg_common(name_of_length(256), 8, &area), EINVAL);
  FAILS(udg_common(NULL, 8, &area), EINVAL);
  FAILS(udg_common("empty", 0, &area), EINVAL);
  FAILS(udg_common("nowhere", 8, NULL), EINVAL);
  CHECK(area == NULL);
}

int main(void) {
  RUN_FRESH(many_that_start_at_once_get_one_kernel);
  RUN_FRESH(a_group_is_let_in_when_asked_for);
  RUN_FRESH(a_bad_name_is_refused);
  RUN_FRESH(a_damaged_or_newer_file_is_refused_and_left_alone);
  RUN_FRESH(a_planted_file_is_refused);
  RUN_FRESH(no_room_for_the_file_is_an_error);
  RUN_FRESH(the_interlock_is_the_creators);
  RUN_FRESH(areas_are_zeroed_and_keep_their_size);
}
