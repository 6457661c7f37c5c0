/* A task's lock, unlock, wait and post allocate nothing, whether they pass, sleep or fail.
 * The program replaces glibc's allocator with one that counts each thread's calls. */
#include "check.h"

#if !defined(__GLIBC__) || defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
int main(void) {
  puts("counting allocations needs glibc's own allocator");
  return SKIPPED;
}
#else

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);

static _Thread_local volatile int allocations;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }

int posix_memalign(void **block, size_t alignment, size_t size) {
  allocations++;
  *block = __libc_memalign(alignment, size);
  return *block ? 0 : ENOMEM;
}

#define NO_ALLOCATION(call, result) (allocations = 0, CHECK_EQ(call, result), CHECK_EQ(allocations, 0))

static void the_counter_sees_allocations_inside_shared_libraries(void) {
  allocations = 0;
  char *volatile copy = strdup(current_test);
  CHECK_EQ(allocations, 1);
  free(copy);
}

static void *contend(void *key) {
  OK(udg_set_name("contender"));
  NO_ALLOCATION(udg_trylock(key), EBUSY);
  NO_ALLOCATION(udg_lock_timed(key, 0), ETIMEDOUT);
  NO_ALLOCATION(udg_lock_timed(key, MILLISECOND), ETIMEDOUT);
  NO_ALLOCATION(udg_unlock(key), EPERM);
  return NULL;
}

static void *queue_up(void *key) {
  OK(udg_set_name("waiter"));
  NO_ALLOCATION(udg_lock(key), 0);
  NO_ALLOCATION(udg_unlock(key), 0);
  return NULL;
}

static void keys_allocate_nothing(void) {
  FOR_EACH_QUEUE(queue) for (uint32_t level = 0; level <= 1; level++) {
    udg_key key;
    OK(udg_key_init(&key, &(udg_key_attr){.queue = queue, .level = level, .name = level ? "ledger" : NULL}));
    NO_ALLOCATION(udg_lock(&key), 0);
    NO_ALLOCATION(udg_lock(&key), EDEADLK);
    finish(start(contend, &key));
    pthread_t first = start(queue_up, &key), second = start(queue_up, &key);
    AWAIT(udg_key_waiters(&key) == 2);
    NO_ALLOCATION(udg_unlock(&key), 0);
    finish(first);
    finish(second);
    OK(udg_key_destroy(&key));
  }
}

static void holding_many_levels_allocates_nothing(void) {
  static udg_key keys[1024];
  for (size_t i = 0; i < COUNT(keys); i++) OK(udg_key_init(&keys[i], &(udg_key_attr){.level = i + 1}));
  for (size_t i = 0; i < COUNT(keys); i++) NO_ALLOCATION(udg_lock(&keys[i]), 0);
  for (size_t i = 0; i < COUNT(keys); i++) NO_ALLOCATION(udg_unlock(&keys[i]), 0);
}

/* Makes no earlier call: in a signal handler, POST may be a thread's first. */
static void *post_when_awaited(void *ecb) {
  AWAIT(has_waiter(ecb));
  NO_ALLOCATION(udg_post(ecb, 0), 0);
  NO_ALLOCATION(udg_post(NULL, 0), EINVAL);
  return NULL;
}

static void ecbs_allocate_nothing(void) {
  static udg_ecb ecbs[1024], *list[COUNT(ecbs)];
  for (size_t i = 0; i < COUNT(ecbs); i++) list[i] = &ecbs[i];
  NO_ALLOCATION(udg_wait_list(list, COUNT(list), 1, MILLISECOND), ETIMEDOUT);
  pthread_t first = start(post_when_awaited, &ecbs[0]), second = start(post_when_awaited, &ecbs[1]);
  NO_ALLOCATION(udg_wait(&ecbs[0]), 0);
  NO_ALLOCATION(udg_wait_list(list, COUNT(list), 2, UDG_FOREVER), 0);
  NO_ALLOCATION(udg_ecb_take(&ecbs[0]), UDG_ECB_POSTED);
  finish(first);
  finish(second);
}

static void *v_when_awaited(void *sem) {
  OK(udg_set_name("producer"));
  AWAIT(udg_sem_waiters(sem) == 1);
  NO_ALLOCATION(udg_v(sem), 0);
  return NULL;
}

static void p_and_v_allocate_nothing(void) {
  FOR_EACH_QUEUE(queue) {
    udg_sem sem;
    udg_sem_step step = {&sem, -1, 0};
    OK(udg_sem_init(&sem, 0, &(udg_sem_attr){.queue = queue}));
    NO_ALLOCATION(udg_sem_apply(&step, 1, MILLISECOND), ETIMEDOUT);
    pthread_t producer = start(v_when_awaited, &sem);
    NO_ALLOCATION(udg_p(&sem), 0);
    finish(producer);
  }
}

int main(void) {
  OK(udg_set_name("main"));
  RUN(the_counter_sees_allocations_inside_shared_libraries);
  RUN(keys_allocate_nothing);
  RUN(holding_many_levels_allocates_nothing);
  RUN(ecbs_allocate_nothing);
  RUN(p_and_v_allocate_nothing);
}
#endif
