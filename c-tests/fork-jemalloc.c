/* fork works under jemalloc, which holds all its own locks from its prepare handler to the others. */
#include "check.h"
#include "again.h"
#include "hammers.h"
#include <dlfcn.h>

static void allocate_and_hammer(unsigned round) {
  void *volatile block = malloc(1 + round * 4099 % 100000);
  hammer_keys(round), hammer_names(round), hammer_resources(round);
  free(block);
}

static void fork_works_while_threads_allocate_and_lock(void) { fork_beside(allocate_and_hammer, scaled(20, 5)); }

/* New keys at each blow, so that the check's tables keep changing. */
static void allocate_and_nest(unsigned round) {
  udg_key *keys = calloc(2, sizeof *keys);
  CHECK(keys != NULL);
  OK(udg_lock(&keys[0]));
  lock_and_unlock(&keys[1]);
  OK(udg_unlock(&keys[0]));
  OK(udg_key_destroy(&keys[0]));
  OK(udg_key_destroy(&keys[1]));
  free(keys);
  hammer_resources(round);
}

static void fork_works_with_the_order_check(void) {
  setenv("UDEGI_CHECK", "order", 1);
  fork_beside(allocate_and_nest, scaled(20, 5));
}

int main(int argc, char **argv) {
  (void)argv;
  if (argc < 2) {
    setenv("LD_PRELOAD", "libjemalloc.so.2", 1);
    /* Without the threads' caches, every allocation takes a lock that fork holds. */
    setenv("MALLOC_CONF", "tcache:false", 1);
    run_again("preloaded");
  }
  if (!dlsym(RTLD_DEFAULT, "mallctl")) return puts("libjemalloc.so.2 is not installed"), SKIPPED;
  RUN_IN_EACH_KERNEL(fork_works_while_threads_allocate_and_lock);
  RUN_FRESH(fork_works_with_the_order_check);
}
