/* Starting the kernel and becoming a task call neither the allocator nor the loader. */
#include "check.h"
#include "again.h"
#include "jobs.h"
#include "no-heap.h"

static udg_key key;

static void *lock_first(void *unused) { return BARE(udg_lock(&key)), BARE(udg_unlock(&key)), unused; }
static void lock_as_the_first_call(void) { lock_first(NULL); }

static void starting_a_private_kernel_allocates_nothing(void) { lock_as_the_first_call(); }

static void attach_and_lock(void) {
  BARE(udg_attach("k"));
  lock_as_the_first_call();
}

static udg_ecb *ready;

static void keep_the_kernel_in_use(void) {
  OK(udg_attach("k"));
  __atomic_store_n(ready, 1, __ATOMIC_SEQ_CST);
  idle();
}

/* Runs `enter` where there is no kernel, where one lies unused, and where one has a member. */
static void create_and_join(void (*enter)(void)) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/k", getenv("UDEGI_DIR"));
  finish_job(start_job(enter));
  CHECK_EQ(access(path, F_OK), 0);
  finish_job(start_job(enter));
  ready = mmap(NULL, sizeof *ready, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  pid_t member = start_job(keep_the_kernel_in_use);
  AWAIT(peek(ready));
  finish_job(start_job(enter));
  kill_job(member);
  CHECK_EQ(unlink(path), 0);
}

static void lock_in_the_named_kernel(void) {
  setenv("UDEGI_KERNEL", "k", 1);
  lock_as_the_first_call();
}

static void attaching_allocates_nothing(void) { create_and_join(attach_and_lock); }
static void attaching_by_the_environment_allocates_nothing(void) { create_and_join(lock_in_the_named_kernel); }

/* Rust's standard library copies a path of 384 bytes or more to the heap. */
static void a_directory_of_more_than_400_bytes_allocates_nothing(void) {
  char outer[PATH_MAX / 2], inner[PATH_MAX];
  snprintf(outer, sizeof outer, "%s/%.250s", directory, name_of_length(250));
  snprintf(inner, sizeof inner, "%s/%.250s", outer, name_of_length(250));
  CHECK(mkdir(outer, 0700) == 0 && mkdir(inner, 0700) == 0);
  setenv("UDEGI_DIR", inner, 1);
  create_and_join(attach_and_lock);
  create_and_join(lock_in_the_named_kernel);
  rmdir(inner);
}

static pthread_barrier_t all_are_tasks;

static void *become_a_task(void *number) {
  udg_ecb ecb = 0, *list[] = {&ecb};
  switch ((intptr_t)number % 4) {
    case 0: lock_first(NULL); break;
    case 1: BARE(udg_set_name("newcomer")); break;
    case 2: BARE(udg_set_priority(1)); break;
    case 3: NO_HEAP(udg_wait_list(list, 1, 1, 1000), ETIMEDOUT); break;
  }
  pthread_barrier_wait(&all_are_tasks);
  return NULL;
}

/* So many at once that the kernel must grow, and then as many again in their places. */
static void becoming_a_task_allocates_nothing(void) {
  pthread_t threads[500];
  int count = scaled(COUNT(threads), 100);
  OK(udg_set_name("main"));
  CHECK_EQ(pthread_barrier_init(&all_are_tasks, NULL, count), 0);
  for (int round = 0; round < 2; round++) {
    for (intptr_t i = 0; i < count; i++) threads[i] = start(become_a_task, (void *)i);
    for (int i = 0; i < count; i++) finish(threads[i]);
  }
}

static void becoming_a_task_of_a_shared_kernel_allocates_nothing(void) {
  OK(udg_attach("k"));
  becoming_a_task_allocates_nothing();
}

static void lock_in_two_threads(void) {
  lock_as_the_first_call();
  finish(start(lock_first, NULL));
}

static void pthread_keys_made_before_the_kernel_change_nothing(void) {
  make_40_pthread_keys();
  lock_in_two_threads();
}

BEFORE_CONSTRUCTORS(take_the_first_pthread_keys) {
  if (argc > 1) make_40_pthread_keys();
}

static void pthread_keys_made_before_the_constructor_change_nothing(void) { run_again("with 40 pthread keys"); }

/* In a signal handler either may be the process's first call. */
static void post_as_the_first_call_allocates_nothing(void) { BARE(udg_post(&(udg_ecb){0}, 0)); }
static void v_as_the_first_call_allocates_nothing(void) { BARE(udg_v(&(udg_sem){{0}})); }

int main(int argc, char **argv) {
  if (!HEAP_IS_WATCHED) return skip_without_glibc();
  if (argc > 1) return current_test = argv[1], lock_in_two_threads(), 0;
  RUN_FRESH(starting_a_private_kernel_allocates_nothing);
  RUN_FRESH(attaching_allocates_nothing);
  RUN_FRESH(attaching_by_the_environment_allocates_nothing);
  RUN_FRESH(a_directory_of_more_than_400_bytes_allocates_nothing);
  RUN_FRESH(becoming_a_task_allocates_nothing);
  RUN_FRESH(becoming_a_task_of_a_shared_kernel_allocates_nothing);
  RUN_FRESH(pthread_keys_made_before_the_kernel_change_nothing);
  RUN_FRESH(pthread_keys_made_before_the_constructor_change_nothing);
  RUN_FRESH(post_as_the_first_call_allocates_nothing);
  RUN_FRESH(v_as_the_first_call_allocates_nothing);
}
