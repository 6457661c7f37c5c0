/* An unprivileged program with the usual limit of 8 MiB can lock its memory, before or after its first call. */
#include "check.h"
#include "jobs.h"
#include <sys/resource.h>

enum { LIMIT = 8 << 20, NOBODY = 65534 };
static udg_key key;

/* Root is exempt from the limit. */
static int accept_the_limit(void) {
  if (setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){LIMIT, LIMIT}) != 0) return 0;
  if (geteuid() != 0) return 1;
  if (*directory && chown(directory, NOBODY, NOBODY) != 0) return 0;
  /* Changing the user undoes what start_job asked for. */
  return setuid(NOBODY) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0;
}

static void lock_memory(void) { CHECK_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0); }

static void use_udegi(void) {
  udg_resource file = own_resource("payroll", UDG_EXCLUSIVE);
  lock_and_unlock(&key);
  OK(udg_enq(&file, 1, UDG_FOREVER));
  OK(udg_deq(&file, 1));
}

static void do_in_order(void (*first)(void), void (*second)(void)) {
  CHECK(accept_the_limit());
  first(), second();
  use_udegi();
  void *volatile room_for_the_program = malloc(1 << 20);
  CHECK(room_for_the_program != NULL);
}

static void attach_and_use_udegi(void) { OK(udg_attach("k")), use_udegi(); }

static void mlockall_works_before_a_private_kernel(void) { do_in_order(lock_memory, use_udegi); }
static void mlockall_works_after_a_private_kernel(void) { do_in_order(use_udegi, lock_memory); }
static void mlockall_works_before_attaching(void) { do_in_order(lock_memory, attach_and_use_udegi); }
static void mlockall_works_after_attaching(void) { do_in_order(attach_and_use_udegi, lock_memory); }

static void try_the_limit(void) { _exit(!accept_the_limit()); }

int main(void) {
  if (status_of(start_job(try_the_limit)) != 0) return puts("no user here can have `ulimit -l 8192`"), SKIPPED;
  RUN_FRESH(mlockall_works_before_a_private_kernel);
  RUN_FRESH(mlockall_works_after_a_private_kernel);
  RUN_FRESH(mlockall_works_before_attaching);
  RUN_FRESH(mlockall_works_after_attaching);
}
