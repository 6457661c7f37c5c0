/* A shared kernel on a disk that is really full: a small tmpfs, in a mount namespace of its own. */
#include "check.h"
#include "jobs.h"
#include "mounts.h"

static void fill_the_disk(void) {
  static char page[4096];
  int file = open(path_of("ballast"), O_WRONLY | O_CREAT | O_APPEND, 0600);
  while (write(file, page, sizeof page) > 0) {}
  CHECK_EQ(errno, ENOSPC);
  close(file);
}

static void make_room(void) { CHECK_EQ(unlink(path_of("ballast")), 0); }

static int enq_number(int number) {
  char rname[16];
  snprintf(rname, sizeof rname, "%d", number);
  udg_resource file = resource(rname, UDG_EXCLUSIVE);
  return udg_enq(&file, 1, 0);
}

static void a_full_disk_is_an_error_and_loses_nothing(void) {
  void *area;
  int held = 0, result;
  CHECK(mount_small_disk(directory));
  fill_the_disk();
  CHECK_EQ(udg_attach("k"), ENOSPC);
  ERROR_SAYS("cannot create"), ERROR_SAYS("No space");
  CHECK(access(path_of("k"), F_OK) != 0);
  make_room();
  OK(udg_attach("k"));
  char *early = common("early", 1 << 18);

  fill_the_disk();
  memset(early, 1, 1 << 18);
  FAILS(udg_common("late", 1 << 18, &area), ENOSPC);
  ERROR_SAYS("cannot grow"), ERROR_SAYS("No space");
  while ((result = enq_number(held)) == 0) held++;
  CHECK_EQ(result, ENOSPC);
  CHECK_EQ(enq_number(0), EDEADLK);
  CHECK_EQ(waiting_tasks(), 0);
  make_room();
  OK(enq_number(held));
  CHECK_EQ(((char *)common("late", 1 << 18))[(1 << 18) - 1], 0);
}

static void try_to_mount(void) { _exit(!mount_small_disk("/tmp")); }

int main(void) {
  if (status_of(start_job(try_to_mount)) != 0) return puts("no tmpfs can be mounted here"), SKIPPED;
  RUN_FRESH(a_full_disk_is_an_error_and_loses_nothing);
}
