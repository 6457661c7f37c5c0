/* A program may guard its own malloc with a key, from before udegi's constructor on.
 * Each test runs in a new image of this program, with the order check on. */
#include "actor.h"
#include "again.h"
#include "jobs.h"

#ifndef __GLIBC__
int main(void) { return puts("replacing the allocator needs glibc"), SKIPPED; }
#else

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t), __libc_free(void *);

static udg_key heap;
static int guarded;
static _Thread_local volatile int in_the_allocator;

/* Neither stdio nor udg_last_error can be trusted here. */
static void give_up(const char *why) {
  guarded = 0;
  dprintf(2, "%s: %s\n", current_test, why);
  _exit(1);
}

static void enter(void) {
  if (!guarded) return;
  if (in_the_allocator++) give_up("udegi called the allocator from within it");
  if (udg_lock(&heap) != 0) give_up("the heap's key was refused");
}

static void leave(void) {
  if (!guarded) return;
  if (udg_unlock(&heap) != 0) give_up("the heap's key was not held");
  in_the_allocator--;
}

static void *leave_with(void *block) { return leave(), block; }

void *malloc(size_t size) { return enter(), leave_with(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return enter(), leave_with(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return enter(), leave_with(__libc_realloc(block, size)); }
void free(void *block) { enter(), __libc_free(block), leave(); }

int posix_memalign(void **block, size_t alignment, size_t size) {
  enter();
  *block = leave_with(__libc_memalign(alignment, size));
  return *block ? 0 : ENOMEM;
}

static void allocate(void) {
  void *volatile block = malloc(100);
  CHECK(block != NULL);
  free(block);
}

static int guards_forks_early;
static void early_enter(void) { if (guards_forks_early) enter(); }
static void early_leave(void) { if (guards_forks_early) leave(); }

BEFORE_CONSTRUCTORS(start_the_allocator) {
  if (argc < 2) return;
  current_test = argv[1];
  /* libc's own constructor has not done this yet. */
  environ = envp;
  make_40_pthread_keys();
  CHECK_EQ(pthread_atfork(early_enter, early_leave, early_leave), 0);
  guarded = 1;
  allocate();
}

static atomic_int stop;

static void *allocate_once(void *unused) { return allocate(), unused; }

static void *allocate_until_stopped(void *unused) {
  while (!stop) allocate(), sched_yield();
  return unused;
}

static void beside_allocating_threads(void (*step)(void), int times) {
  pthread_t threads[] = {start(allocate_until_stopped, NULL), start(allocate_until_stopped, NULL)};
  while (times-- > 0) step();
  stop = 1;
  finish(threads[0]), finish(threads[1]);
}

static void allocate_in_a_new_thread(void) { finish(start(allocate_once, NULL)); }
static void malloc_may_be_a_threads_first_call(void) { beside_allocating_threads(allocate_in_a_new_thread, 50); }

static int allocate_as_actor(udg_key *unused) { return (void)unused, allocate(), 0; }

static void a_task_inside_malloc_is_told_of_a_cycle_and_an_inversion(void) {
  static udg_key ledger;
  FILE *reports = tmpfile();
  int errors = dup(2);
  struct actor *clerk = hire("clerk", 0);
  make_key(&ledger, "ledger", UDG_QUEUE_ANY);
  DOES(clerk, udg_lock, &ledger);
  enter();
  QUEUES(clerk, allocate_as_actor, &heap);
  dup2(fileno(reports), 2);
  int result = udg_lock(&ledger), names_the_clerk = strstr(udg_last_error(), "\"clerk\"") != NULL;
  dup2(errors, 2);
  leave();
  CHECK_EQ(result, EDEADLK);
  CHECK(names_the_clerk);
  GETS(clerk);
  const char *said = contents(reports);
  SAYS(said, "lock order inversion");
}

static void dump_once(void) { SAYS(dump(), " tasks, "); }
static void dumps_work_while_threads_allocate(void) { beside_allocating_threads(dump_once, 20); }

static void allocate_in_the_child(void) { allocate(), allocate_in_a_new_thread(), dump_once(); }
static void fork_once(void) { finish_job(start_job(allocate_in_the_child)); }

static void fork_works_with_handlers_older_than_udegis(void) {
  guards_forks_early = 1;
  beside_allocating_threads(fork_once, 10);
}

static void fork_works_with_handlers_newer_than_udegis(void) {
  CHECK_EQ(pthread_atfork(enter, leave, leave), 0);
  beside_allocating_threads(fork_once, 10);
}

#define TEST(body) {#body, body}
static const struct {
  const char *name;
  void (*body)(void);
} tests[] = {
    TEST(malloc_may_be_a_threads_first_call),
    TEST(a_task_inside_malloc_is_told_of_a_cycle_and_an_inversion),
    TEST(dumps_work_while_threads_allocate),
    TEST(fork_works_with_handlers_older_than_udegis),
    TEST(fork_works_with_handlers_newer_than_udegis),
};

static void run_privately(void) { run_again(current_test); }

static void run_in_each_kernel(void) {
  setenv("UDEGI_CHECK", "order", 1);
  finish_job(start_job(run_privately));
  setenv("UDEGI_KERNEL", "k", 1);
  run_again(current_test);
}

int main(int argc, char **argv) {
  fresh_test = run_in_each_kernel;
  for (size_t i = 0; i < COUNT(tests); i++) {
    if (argc < 2)
      run_test(tests[i].name, in_fresh_directory);
    else if (strcmp(argv[1], tests[i].name) == 0)
      tests[i].body();
  }
}
#endif
