/* Running a test in a private kernel, and then in a shared one. Include check.h first. */
#ifndef EACH_KERNEL_H
#define EACH_KERNEL_H

#include "jobs.h"

static int kernel_is_shared;
static void (*shared_test)(void);

static inline void attach_and_test(void) {
  kernel_is_shared = 1;
  OK(udg_attach("k"));
  shared_test();
}

/* As RUN_FRESH, with the process attached to the kernel "k". */
#define RUN_ATTACHED(test) \
  (shared_test = test, fresh_test = attach_and_test, run_test(#test " (attached)", in_fresh_directory))

#define RUN_IN_EACH_KERNEL(test) (RUN_FRESH(test), RUN_ATTACHED(test))

/* Zeroed memory for a test's objects, which in a shared kernel is a common area. Ask once. */
static inline void *objects(size_t size) {
  if (kernel_is_shared) return common("objects", size);
  void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  CHECK(memory != MAP_FAILED);
  return memory;
}

#endif
