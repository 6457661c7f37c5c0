/* Every service works when every thread, the library's own too, has a small stack. */
#include "check.h"
#include "jobs.h"
#include "tour.h"

static size_t stack_size;

static void *tour_thread(void *kernel) {
  if (kernel) OK(udg_attach(kernel));
  take_the_tour();
  return NULL;
}

static void tour_on_small_stacks(char *kernel) {
  pthread_attr_t attr;
  CHECK_EQ(pthread_attr_init(&attr), 0);
  CHECK_EQ(pthread_attr_setstacksize(&attr, stack_size), 0);
  CHECK_EQ(pthread_setattr_default_np(&attr), 0);
  finish(start(tour_thread, kernel));
}

static void a_private_kernel_fits(void) { tour_on_small_stacks(NULL); }
static void an_attached_kernel_fits(void) { tour_on_small_stacks("small"); }

int main(void) {
  const size_t sizes[] = {64 << 10, PTHREAD_STACK_MIN};
  CHECK((tour_output = open("/dev/null", O_WRONLY)) >= 0);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    stack_size = sizes[i] > (size_t)PTHREAD_STACK_MIN ? sizes[i] : (size_t)PTHREAD_STACK_MIN;
    RUN_FRESH(a_private_kernel_fits);
    RUN_FRESH(an_attached_kernel_fits);
  }
}
