/* A kernel maps memory as it needs it, and a call for which Linux has none is ENOMEM. */
#include "check.h"
#include "each-kernel.h"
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

static long mapped_kib(void) {
  char text[64] = "";
  int file = open("/proc/self/statm", O_RDONLY);
  CHECK(read(file, text, sizeof text - 1) > 0);
  close(file);
  return atol(text) * (sysconf(_SC_PAGESIZE) / 1024);
}

static udg_key key;

static void a_first_lock_adds_at_most_2_mib(void) {
  long before = mapped_kib();
  lock_and_unlock(&key);
  long added = mapped_kib() - before;
  if (added > 2048) fail_at(__FILE__, __LINE__, "it added %ld KiB", added);
}

static void a_first_lock_that_attaches_adds_at_most_2_mib(void) {
  setenv("UDEGI_KERNEL", "k", 1);
  a_first_lock_adds_at_most_2_mib();
}

static void a_private_kernel_works_in_32_mib(void) {
  limit_to(32);
  take_the_tour();
}

static void a_shared_kernel_works_in_32_mib(void) {
  limit_to(32);
  OK(udg_attach("k"));
  take_the_tour();
}

static void an_area_that_does_not_fit_is_refused_and_fits_later(void) {
  limit_to(32);
  FAILS(udg_common("large", 32 << 20, &(void *){0}), ENOMEM);
  ERROR_SAYS("ulimit -v");
  common("small", 1024);
  limit_to(128);
  ((char *)common("large", 32 << 20))[(32 << 20) - 1] = 1;
}

/* Leaves no page to map, and no byte in malloc's heap. */
static void use_up_32_mib(void) {
  static void *volatile block;
  limit_to(32);
  for (size_t size = 1 << 20; size >= 4096; size /= 2)
    while (reserve(size)) continue;
  for (size_t size = 4096; size > 0; size -= 8)
    while ((block = malloc(size))) continue;
}

static void with_no_memory_left_a_first_call_fails_and_works_later(void) {
  use_up_32_mib();
  CHECK_EQ(udg_lock(&key), ENOMEM);
  ERROR_SAYS("ulimit -v");
  limit_to(64);
  take_the_tour();
}

static void with_no_memory_left_attaching_fails_and_works_later(void) {
  use_up_32_mib();
  CHECK_EQ(udg_attach("k"), ENOMEM);
  ERROR_SAYS("ulimit -v");
  limit_to(64);
  OK(udg_attach("k"));
  take_the_tour();
}

static void a_hold_for_which_there_is_no_memory_fails_and_changes_nothing(void) {
  enum { MANY = 1 << 19 };
  udg_key *keys = calloc(MANY, sizeof *keys);
  size_t held = 0;
  int result;
  lock_and_unlock(&key);
  use_up_32_mib();
  while ((result = udg_lock_shared(&keys[held], UDG_FOREVER)) == 0) CHECK(++held < MANY);
  CHECK_EQ(result, ENOMEM);
  CHECK_EQ(udg_key_held(&keys[held]), UDG_HELD_NOT);
  limit_to(64);
  finish(start(lock_and_unlock, &keys[held]));
  OK(udg_lock_shared(&keys[held], UDG_FOREVER));
  use_up_32_mib();
  for (size_t i = 0; i <= held; i++) OK(udg_unlock(&keys[i]));
}

int main(void) {
  /* By default libc itself reserves 8 MiB for each thread's stack and 64 MiB for its heap. */
  pthread_attr_t attr;
  CHECK_EQ(pthread_attr_init(&attr), 0);
  CHECK_EQ(pthread_attr_setstacksize(&attr, 128 << 10), 0);
  CHECK_EQ(pthread_setattr_default_np(&attr), 0);
  mallopt(M_ARENA_MAX, 1);
  CHECK((tour_output = open("/dev/null", O_WRONLY)) >= 0);
  RUN_FRESH(a_first_lock_adds_at_most_2_mib);
  RUN_FRESH(a_first_lock_that_attaches_adds_at_most_2_mib);
  RUN_FRESH(a_private_kernel_works_in_32_mib);
  RUN_FRESH(a_shared_kernel_works_in_32_mib);
  RUN_IN_EACH_KERNEL(an_area_that_does_not_fit_is_refused_and_fits_later);
  RUN_FRESH(with_no_memory_left_a_first_call_fails_and_works_later);
  RUN_FRESH(with_no_memory_left_attaching_fails_and_works_later);
  RUN_FRESH(a_hold_for_which_there_is_no_memory_fails_and_changes_nothing);
}
