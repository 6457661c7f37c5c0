/* Whatever the other threads were doing, the child of a fork finds the kernel's tables whole. */
#include "check.h"
#include "hammers.h"

static int forks(void) { return kernel_is_shared ? scaled(10, 2) : scaled(40, 6); }

static void a_step_over_two_semaphores_is_whole_or_not_made(void) { fork_beside(hammer_semaphores, forks()); }
static void keys_are_free_or_have_a_dead_holder(void) { fork_beside(hammer_keys, forks()); }
static void names_stay_and_new_ones_can_be_made(void) { fork_beside(hammer_names, forks()); }
static void the_resources_of_the_other_threads_are_to_be_had(void) { fork_beside(hammer_resources, forks()); }

int main(void) {
  RUN_IN_EACH_KERNEL(a_step_over_two_semaphores_is_whole_or_not_made);
  RUN_IN_EACH_KERNEL(keys_are_free_or_have_a_dead_holder);
  RUN_IN_EACH_KERNEL(names_stay_and_new_ones_can_be_made);
  RUN_IN_EACH_KERNEL(the_resources_of_the_other_threads_are_to_be_had);
}
