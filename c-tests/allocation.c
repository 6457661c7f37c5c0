/* Locking, waiting and releasing call neither the allocator nor the loader, whether they pass or sleep. */
#include "check.h"
#include "each-kernel.h"
#include "no-heap.h"
#include <sys/eventfd.h>
#include <sys/resource.h>

enum { LONGEST_LIST = 1024 };

static struct objects {
  udg_key key, keys[LONGEST_LIST];
  udg_cond cond;
  udg_sem sems[128];
  udg_ecb ecbs[LONGEST_LIST];
} *the;

static void set_up(void) {
  OK(udg_set_name("main"));
  the = objects(sizeof *the);
}

static void duplicate_a_string(void) {
  CHECK_EQ(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}), 0);
  close(2);
  NO_HEAP(strdup(current_test) != NULL, 1);
}

static void the_allocator_aborts_inside_shared_libraries_too(void) {
  int status = status_of(start_job(duplicate_a_string));
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static void *write_once(void *key) { return BARE(udg_lock(key)), BARE(udg_unlock(key)), NULL; }
static void *read_once(void *key) { return BARE(udg_lock_shared(key, UDG_FOREVER)), BARE(udg_unlock(key)), NULL; }

static void contended_keys_allocate_nothing(void) {
  set_up();
  FOR_EACH_QUEUE(queue) for (uint32_t level = 0; level <= 1; level++) for (int shared = 0; shared <= 1; shared++) {
    udg_key *key = &the->key;
    BARE(udg_key_init(key, &(udg_key_attr){.queue = queue, .level = level, .name = level ? "ledger" : NULL}));
    BARE(shared ? udg_lock_shared(key, UDG_FOREVER) : udg_lock(key));
    pthread_t writer = start(write_once, key);
    AWAIT(udg_key_waiters(key) == 1);
    pthread_t reader = start(read_once, key);
    AWAIT(udg_key_waiters(key) == 2);
    BARE(udg_unlock(key));
    finish(writer), finish(reader);
    BARE(udg_key_destroy(key));
  }
}

static void names_and_thousands_of_holds_allocate_nothing(void) {
  static udg_key keys[5000];
  set_up();
  for (uint32_t i = 0; i < COUNT(keys); i++)
    BARE(udg_key_init(&keys[i], &(udg_key_attr){.level = i + 1, .flags = i % 2, .name = name_of_length(1 + i % 255)}));
  for (size_t i = 0; i < COUNT(keys); i++) BARE(i % 3 ? udg_lock(&keys[i]) : udg_lock_shared(&keys[i], UDG_FOREVER));
  for (size_t i = 0; i < COUNT(keys); i++) BARE(udg_unlock(&keys[i]));
  for (size_t i = 0; i < COUNT(keys); i++) BARE(udg_key_destroy(&keys[i]));
}

static void *lock_every_key(void *unused) {
  static udg_key *list[LONGEST_LIST];
  for (size_t i = 0; i < COUNT(list); i++) list[i] = &the->keys[i * 389 % COUNT(list)];
  BARE(udg_lock_all(list, COUNT(list), UDG_FOREVER));
  BARE(udg_unlock_all(list, COUNT(list)));
  return unused;
}

static void a_list_of_1024_keys_allocates_nothing(void) {
  set_up();
  udg_key *held = &the->keys[700];
  lock_every_key(NULL);
  BARE(udg_lock(held));
  pthread_t locker = start(lock_every_key, NULL);
  AWAIT(udg_key_waiters(held) == 1);
  BARE(udg_unlock(held));
  finish(locker);
}

static udg_resource resources[LONGEST_LIST];

static void *enq_every_resource(void *unused) {
  BARE(udg_enq(resources, COUNT(resources), UDG_FOREVER));
  BARE(udg_deq(resources, COUNT(resources)));
  return unused;
}

static void a_list_of_1024_resources_allocates_nothing(void) {
  static char rnames[LONGEST_LIST][256];
  set_up();
  for (int i = 0; i < LONGEST_LIST; i++) {
    snprintf(rnames[i], sizeof rnames[i], "%0*d", 4 + i % 252, i);
    resources[i] = resource(rnames[i], i % 2 ? UDG_SHARED : UDG_EXCLUSIVE);
  }
  BARE(udg_enq(resources, COUNT(resources), UDG_FOREVER));
  pthread_t rival = start(enq_every_resource, NULL);
  AWAIT(waiting_tasks() == 1);
  BARE(udg_deq(resources, COUNT(resources)));
  finish(rival);
}

static void *wake_the_condition(void *everyone) {
  BARE(udg_lock(&the->key));
  BARE(everyone ? udg_cond_broadcast(&the->cond) : udg_cond_signal(&the->cond));
  BARE(udg_unlock(&the->key));
  return NULL;
}

static void condition_waits_allocate_nothing(void) {
  set_up();
  FOR_EACH_QUEUE(queue) for (intptr_t everyone = 0; everyone <= 1; everyone++) {
    BARE(udg_key_init(&the->key, &(udg_key_attr){.queue = queue}));
    BARE(udg_lock(&the->key));
    NO_HEAP(udg_cond_wait(&the->cond, &the->key, 1000), ETIMEDOUT);
    pthread_t waker = start(wake_the_condition, (void *)everyone);
    BARE(udg_cond_wait(&the->cond, &the->key, UDG_FOREVER));
    BARE(udg_unlock(&the->key));
    finish(waker);
  }
}

static void *v_when_awaited(void *sem) {
  AWAIT(udg_sem_waiters(sem) == 1);
  return BARE(udg_v(sem)), NULL;
}

static void semaphore_waits_allocate_nothing(void) {
  udg_sem_step steps[COUNT(the->sems)];
  set_up();
  FOR_EACH_QUEUE(queue) {
    for (size_t i = 0; i < COUNT(steps); i++) {
      BARE(udg_sem_init(&the->sems[i], i > 0, &(udg_sem_attr){.queue = queue, .name = "drives"}));
      steps[i] = (udg_sem_step){&the->sems[i], -1, 0};
    }
    for (int all = 0; all <= 1; all++) {
      NO_HEAP(udg_sem_apply(steps, all ? COUNT(steps) : 1, 1000), ETIMEDOUT);
      pthread_t producer = start(v_when_awaited, &the->sems[0]);
      BARE(all ? udg_sem_apply(steps, COUNT(steps), UDG_FOREVER) : udg_p(&the->sems[0]));
      finish(producer);
    }
    for (size_t i = 0; i < COUNT(steps); i++) BARE(udg_sem_destroy(&the->sems[i]));
  }
}

static void *post_when_awaited(void *ecb) {
  AWAIT(has_waiter(ecb));
  return BARE(udg_post(ecb, 0)), NULL;
}

static void ecb_waits_allocate_nothing(void) {
  static udg_ecb *list[LONGEST_LIST];
  set_up();
  for (size_t i = 0; i < COUNT(list); i++) list[i] = &the->ecbs[i * 389 % COUNT(list)];
  NO_HEAP(udg_wait_list(list, COUNT(list), 1, MILLISECOND), ETIMEDOUT);
  pthread_t first = start(post_when_awaited, list[0]), second = start(post_when_awaited, list[1]);
  BARE(udg_wait(list[0]));
  BARE(udg_wait_list(list, COUNT(list), 2, UDG_FOREVER));
  NO_HEAP(udg_ecb_take(list[0]), UDG_ECB_POSTED);
  finish(first), finish(second);
}

static void polling_own_ecbs_and_100_descriptors_allocates_nothing(void) {
  static udg_ecb ecbs[2], *list[] = {&ecbs[0], &ecbs[1]};
  struct pollfd fds[100];
  set_up();
  for (size_t i = 0; i < COUNT(fds); i++) fds[i] = (struct pollfd){.fd = eventfd(0, 0), .events = POLLIN};
  NO_HEAP(udg_wait_poll(list, 2, fds, COUNT(fds), MILLISECOND), ETIMEDOUT);
  pthread_t poster = start(post_when_awaited, list[1]);
  BARE(udg_wait_poll(list, 2, fds, COUNT(fds), UDG_FOREVER));
  finish(poster);
  CHECK_EQ(udg_ecb_take(list[1]), UDG_ECB_POSTED);
  CHECK_EQ(eventfd_write(fds[99].fd, 1), 0);
  BARE(udg_wait_poll(list, 2, fds, COUNT(fds), UDG_FOREVER));
  CHECK_EQ(fds[99].revents, POLLIN);
}

int main(void) {
  if (!HEAP_IS_WATCHED) return skip_without_glibc();
  RUN(the_allocator_aborts_inside_shared_libraries_too);
  RUN_IN_EACH_KERNEL(contended_keys_allocate_nothing);
  RUN_IN_EACH_KERNEL(names_and_thousands_of_holds_allocate_nothing);
  RUN_IN_EACH_KERNEL(a_list_of_1024_keys_allocates_nothing);
  RUN_IN_EACH_KERNEL(a_list_of_1024_resources_allocates_nothing);
  RUN_IN_EACH_KERNEL(condition_waits_allocate_nothing);
  RUN_IN_EACH_KERNEL(semaphore_waits_allocate_nothing);
  RUN_IN_EACH_KERNEL(ecb_waits_allocate_nothing);
  RUN_IN_EACH_KERNEL(polling_own_ecbs_and_100_descriptors_allocates_nothing);
}
