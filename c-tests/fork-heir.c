/* The thread that forks keeps the process's own keys in the child, until it ends there. */
#include "check.h"
#include "each-kernel.h"

/* They are in no common area. */
static udg_key written, read_only;
static pthread_t forker;

static void hold_both_keys(void) {
  OK(udg_lock(&written));
  OK(udg_lock_shared(&read_only, UDG_FOREVER));
}

static void release_both_keys(void) {
  OK(udg_unlock(&written));
  OK(udg_unlock(&read_only));
}

static void fork_while_holding(void (*child)(void)) {
  hold_both_keys();
  finish_job(start_job(child));
  release_both_keys();
}

static void *inherit_and_exit(void *unused) {
  (void)unused;
  CHECK_EQ(udg_lock(&written), EOWNERDEAD);
  CHECK_EQ(udg_lock(&read_only), EOWNERDEAD);
  release_both_keys();
  _exit(0);
}

static void *inherit_after_the_end(void *unused) {
  finish(forker);
  return inherit_and_exit(unused);
}

/* The forking thread makes no udegi call in the child. */
static void end_before_the_request(void) {
  forker = pthread_self();
  start(inherit_after_the_end, NULL);
  pthread_exit(NULL);
}

static atomic_int was_refused;

static void *be_refused_and_inherit(void *unused) {
  FAILS(udg_trylock(&written), EBUSY);
  was_refused = 1;
  return inherit_and_exit(unused);
}

static void end_after_the_request(void) {
  start(be_refused_and_inherit, NULL);
  AWAIT(was_refused);
  pthread_exit(NULL);
}

static void *fork_both_ways(void *unused) {
  fork_while_holding(end_before_the_request);
  fork_while_holding(end_after_the_request);
  return unused;
}

static void a_thread_of_the_child_is_told_that_the_forking_thread_ended(void) {
  fork_both_ways(NULL);
  finish(start(fork_both_ways, NULL));
}

static void *be_refused(void *unused) {
  FAILS(udg_trylock(&written), EBUSY);
  FAILS(udg_trylock(&read_only), EBUSY);
  return unused;
}

static void keep_and_release(void) {
  finish(start(be_refused, NULL));
  CHECK(udg_key_held(&written));
  release_both_keys();
  finish(start(lock_and_unlock, &written));
  finish(start(lock_and_unlock, &read_only));
}

static void (*grandchild)(void);

static void fork_again(void) {
  finish_job(start_job(grandchild));
  keep_and_release();
}

static void a_grandchild_inherits_the_held_keys(void) {
  grandchild = keep_and_release;
  fork_while_holding(fork_again);
}

static void a_thread_of_a_grandchild_is_told_that_the_forking_thread_ended(void) {
  grandchild = end_before_the_request;
  fork_while_holding(fork_again);
}

int main(void) {
  RUN_IN_EACH_KERNEL(a_thread_of_the_child_is_told_that_the_forking_thread_ended);
  RUN_IN_EACH_KERNEL(a_grandchild_inherits_the_held_keys);
  RUN_IN_EACH_KERNEL(a_thread_of_a_grandchild_is_told_that_the_forking_thread_ended);
}
