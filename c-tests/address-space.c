/* Under `ulimit -v` a private kernel makes do with less, and what cannot fit says so. */
#include "check.h"
#include "jobs.h"
#include "tour.h"
#include <malloc.h>
#include <sys/resource.h>

static void limit_to(rlim_t mebibytes) {
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_AS, &limit), 0);
  limit.rlim_cur = mebibytes << 20;
  CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

static void *reserve(size_t bytes) {
  void *block = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return block == MAP_FAILED ? NULL : block;
}

static void a_private_kernel_works_in_32_mib(void) {
  limit_to(32);
  take_the_tour();
}

static void a_private_kernel_leaves_most_of_the_space_to_the_program(void) {
  limit_to(512);
  OK(udg_set_name("modest"));
  CHECK(reserve(430 << 20) != NULL);
}

static void a_private_kernel_fits_in_what_the_program_has_left(void) {
  limit_to(1024);
  CHECK(reserve(1000 << 20) != NULL);
  OK(udg_set_name("latecomer"));
}

static void a_shrunken_kernel_says_why_it_is_full(void) {
  limit_to(32);
  FAILS(udg_common("large", 16 << 20, &(void *){0}), EAGAIN);
  ERROR_SAYS("ulimit -v");
  common("small", 1024);
}

static void with_no_space_left_a_call_fails_and_works_later(void) {
  limit_to(32);
  free(malloc(1));
  while (reserve(1 << 20)) continue;
  CHECK_EQ(udg_set_name("early"), ENOMEM);
  ERROR_SAYS("ulimit -v");
  limit_to(64);
  take_the_tour();
}

static void attaching_says_how_much_it_needs(void) {
  limit_to(512);
  CHECK_EQ(udg_attach("large"), ENOMEM);
  ERROR_SAYS("MiB of address space");
  ERROR_SAYS("ulimit -v");
  limit_to(1300);
  OK(udg_attach("large"));
  take_the_tour();
}

int main(void) {
  /* By default libc itself reserves 8 MiB for each thread's stack and 64 MiB for its heap. */
  pthread_attr_t attr;
  CHECK_EQ(pthread_attr_init(&attr), 0);
  CHECK_EQ(pthread_attr_setstacksize(&attr, 128 << 10), 0);
  CHECK_EQ(pthread_setattr_default_np(&attr), 0);
  mallopt(M_ARENA_MAX, 1);
  CHECK((tour_output = open("/dev/null", O_WRONLY)) >= 0);
  RUN_FRESH(a_private_kernel_works_in_32_mib);
  RUN_FRESH(a_private_kernel_leaves_most_of_the_space_to_the_program);
  RUN_FRESH(a_private_kernel_fits_in_what_the_program_has_left);
  RUN_FRESH(a_shrunken_kernel_says_why_it_is_full);
  RUN_FRESH(with_no_space_left_a_call_fails_and_works_later);
  RUN_FRESH(attaching_says_how_much_it_needs);
}
