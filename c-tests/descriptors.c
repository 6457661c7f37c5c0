/* What works, and what fails and says why, when the process can open no more descriptors. */
#include "check.h"
#include "jobs.h"
#include "tour.h"
#include <sys/resource.h>

enum { TABLE = 64 };

/* Returns the highest descriptor. */
static int fill_the_table(void) {
  struct rlimit limit;
  int highest = -1;
  CHECK_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
  limit.rlim_cur = TABLE;
  CHECK_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
  for (int copy; (copy = dup(tour_output)) >= 0;) highest = copy;
  CHECK_EQ(errno, EMFILE);
  return highest;
}

static void a_private_kernel_needs_none(void) {
  fill_the_table();
  take_the_tour();
}

static void an_attached_kernel_needs_no_more(void) {
  OK(udg_attach("full"));
  fill_the_table();
  take_the_tour();
}

static void attaching_says_why_it_fails_and_works_later(void) {
  int highest = fill_the_table(), freed = 0;
  for (int result; (result = udg_attach("full")) != 0; freed++) {
    CHECK_EQ(result, EMFILE);
    ERROR_SAYS("Too many open files");
    ERROR_SAYS(directory);
    CHECK_EQ(close(highest - freed), 0);
  }
  CHECK(1 <= freed && freed <= 3);
  take_the_tour();
}

static void a_groups_name_is_not_blamed(void) {
  setenv("UDEGI_GROUP", "root", 1);
  fill_the_table();
  CHECK_EQ(udg_attach("full"), EMFILE);
  ERROR_SAYS("UDEGI_GROUP");
}

static udg_key *key;

static void hold_for_ever(void) {
  OK(udg_lock(key));
  OK(udg_post(common("holding", sizeof(udg_ecb)), 0));
  idle();
}

static void deaths_are_still_noticed(void) {
  OK(udg_attach("full"));
  key = common("key", sizeof *key);
  pid_t holder = start_job(hold_for_ever);
  OK(udg_wait(common("holding", sizeof(udg_ecb))));
  fill_the_table();
  FAILS(udg_lock_timed(key, 30 * MILLISECOND), ETIMEDOUT);
  kill_job(holder);
  FAILS(udg_lock(key), EOWNERDEAD);
}

static void use_the_key(void) { lock_and_unlock(key); }

static void die_holding(void) { OK(udg_lock(key)); }

static void a_forked_child_needs_none(void) {
  OK(udg_attach("full"));
  key = common("key", sizeof *key);
  fill_the_table();
  finish_job(start_job(use_the_key));
  finish_job(start_job(die_holding));
  FAILS(udg_lock(key), EOWNERDEAD);
}

int main(void) {
  CHECK((tour_output = open("/dev/null", O_WRONLY)) >= 0);
  RUN_FRESH(a_private_kernel_needs_none);
  RUN_FRESH(an_attached_kernel_needs_no_more);
  RUN_FRESH(attaching_says_why_it_fails_and_works_later);
  RUN_FRESH(a_groups_name_is_not_blamed);
  RUN_FRESH(deaths_are_still_noticed);
  RUN_FRESH(a_forked_child_needs_none);
}
