/* FORK, with and without keys, JOIN and parallel for. */
#include "check.h"

#include <sched.h>
#include <sys/wait.h>

#define POSTED(code) (UDG_ECB_POSTED | (code))
#define WITH_KEYS(list) .keys = (list), .key_count = COUNT(list)

static uint32_t echo(void *number) { return (uint32_t)(uintptr_t)number; }

static uint32_t outcome(udg_ecb *done) {
  OK(udg_wait(done));
  return udg_ecb_take(done) & UDG_ECB_CODE;
}

static uint32_t post_it(void *ecb) { return (uint32_t)udg_post(ecb, 3); }

static void done_is_posted_with_the_result(void) {
  udg_ecb done = 0, ran = 0;
  OK(udg_fork(echo, (void *)(uintptr_t)0xC000002Au, &done));
  OK(udg_wait(&done));
  CHECK_EQ(peek(&done), POSTED(42));
  OK(udg_fork(post_it, &ran, NULL));
  CHECK_EQ(outcome(&ran), 3);
}

static void bad_forks_start_nothing(void) {
  static udg_key key, broken = UDG_KEY_INIT(9, 0), many[1025];
  udg_key *twice[] = {&key, &key}, *null[] = {NULL}, *invalid[] = {&broken}, *all[COUNT(many)];
  udg_ecb done = 0, ran = 0, garbage = UINT32_MAX;
  for (size_t i = 0; i < COUNT(many); i++) all[i] = &many[i];
  FAILS(udg_fork(NULL, NULL, &done), EINVAL);
  FAILS(udg_fork(post_it, &ran, MISALIGNED(&done)), EINVAL);
  FAILS(udg_fork(post_it, &ran, &garbage), EINVAL);
#define FORK_WITH(...) udg_fork_with(post_it, &ran, &done, &(udg_fork_attr){__VA_ARGS__})
  FAILS(FORK_WITH(.reserved = {0, 1}), EINVAL);
  FAILS(FORK_WITH(.key_count = 1), EINVAL);
  FAILS(FORK_WITH(WITH_KEYS(twice)), EINVAL);
  FAILS(FORK_WITH(WITH_KEYS(null)), EINVAL);
  FAILS(FORK_WITH(WITH_KEYS(invalid)), EINVAL);
  FAILS(FORK_WITH(.name = name_of_length(256)), EINVAL);
  FAILS(FORK_WITH(WITH_KEYS(all)), EAGAIN);
  CHECK_EQ(peek(&done) | peek(&ran), 0);
  OK(FORK_WITH(.name = name_of_length(255), .keys = all, .key_count = 1024));
  CHECK_EQ(outcome(&done), 0);
}

static uint32_t leave_thread(void *unused) { pthread_exit(unused); }
static uint32_t inherited(void *unused) { return (void)unused, (uint32_t)udg_fork_inherited(); }

static void an_abend_is_posted_and_its_keys_are_inherited(void) {
  udg_key key = {0}, *keys[] = {&key};
  udg_fork_attr attr = {WITH_KEYS(keys)};
  udg_ecb done = 0;
  OK(udg_fork_with(leave_thread, NULL, &done, &attr));
  CHECK_EQ(outcome(&done), UDG_TASK_ABENDED);
  OK(udg_fork_with(inherited, NULL, &done, &attr));
  CHECK_EQ(outcome(&done), EOWNERDEAD);
  OK(udg_fork_with(inherited, NULL, &done, &attr));
  CHECK_EQ(outcome(&done), 0);
  OK(udg_fork_inherited());
}

static pthread_key_t handlers[2];
static atomic_int handler_calls;
static udg_ecb handled;

/* The handler of both keys, which runs for each in as many rounds as it is told. */
static void come_again(void *rounds) {
  CHECK_EQ(peek(&handled), 0);
  CHECK_EQ(pthread_setspecific(handlers[handler_calls++ % 2], (void *)((uintptr_t)rounds - 1)), 0);
}

static uint32_t leave_handlers(void *rounds) {
  for (int i = 0; i < 2; i++) CHECK_EQ(pthread_setspecific(handlers[i], rounds), 0);
  return 7;
}

static uint32_t detach(void *rounds) {
  pthread_detach(pthread_self());
  return leave_handlers(rounds);
}

static void done_comes_after_the_last_exit_handler(void) {
  for (int i = 0; i < 2; i++) CHECK_EQ(pthread_key_create(&handlers[i], come_again), 0);
  for (uintptr_t rounds = 1; rounds <= PTHREAD_DESTRUCTOR_ITERATIONS; rounds++) {
    for (int detaches = 0; detaches <= (rounds < PTHREAD_DESTRUCTOR_ITERATIONS); detaches++) {
      handler_calls = 0;
      OK(udg_fork(detaches ? detach : leave_handlers, (void *)rounds, &handled));
      AWAIT(peek(&handled) & UDG_ECB_POSTED);
      CHECK_EQ(handler_calls, 2 * rounds);
      CHECK_EQ(outcome(&handled), 7);
    }
  }
}

static uint32_t await_it(void *ecb) { return (uint32_t)udg_wait(ecb); }

static void a_task_holds_its_keys_by_name_until_it_ends(void) {
  udg_key first = {0}, second = {0}, *keys[] = {&first, &second};
  udg_ecb go = 0, done = 0;
  OK(udg_lock(&second));
  OK(udg_fork_with(await_it, &go, &done, &(udg_fork_attr){.name = "payroll", WITH_KEYS(keys)}));
  CHECK_EQ(udg_key_waiters(&second), 1);
  OK(udg_trylock(&first));
  OK(udg_unlock_all(keys, 2));
  AWAIT(has_waiter(&go));
  FAILS(udg_trylock(&first), EBUSY);
  ERROR_SAYS("payroll");
  FAILS(udg_trylock(&second), EBUSY);
  OK(udg_post(&go, 0));
  CHECK_EQ(outcome(&done), 0);
  OK(udg_lock_all(keys, 2, 0));
  OK(udg_unlock_all(keys, 2));
}

static uint32_t take_a_number(void *counter) { return (*(uint32_t *)counter)++; }

static void ten_thousand_wait_without_threads(void) {
  enum { TASKS = 10000 };
  static udg_ecb done[TASKS];
  static udg_key key = UDG_KEY_INIT(UDG_QUEUE_FIFO, 0), *keys[] = {&key};
  static uint32_t counter;
  int before = threads_now(), tasks = scaled(TASKS, 500);
  OK(udg_lock(&key));
  for (int i = 0; i < tasks; i++)
    OK(udg_fork_with(take_a_number, &counter, &done[i], &(udg_fork_attr){WITH_KEYS(keys)}));
  CHECK_EQ(udg_key_waiters(&key), tasks);
  CHECK(threads_now() <= before + 1);
  OK(udg_unlock(&key));
  for (int i = 0; i < tasks; i++) CHECK_EQ(outcome(&done[i]), i);
}

/* Threads are numbered in the order in which they were started, unless the numbers wrap round. */
static uint32_t thread_number(void *unused) { return (void)unused, (uint32_t)gettid(); }

static void tasks_start_in_the_order_in_which_they_got_their_keys(void) {
  enum { TASKS = 100 };
  static udg_key keys[TASKS];
  udg_ecb done[TASKS] = {0};
  int descents = 0;
  for (int i = 0; i < TASKS; i++) {
    udg_key *own[] = {&keys[i]};
    OK(udg_key_init(&keys[i], &(udg_key_attr){.queue = UDG_QUEUE_FIFO}));
    OK(udg_lock(&keys[i]));
    OK(udg_fork_with(thread_number, NULL, &done[i], &(udg_fork_attr){WITH_KEYS(own)}));
  }
  for (int i = 0; i < TASKS; i++) OK(udg_unlock(&keys[i]));
  for (uint32_t i = 0, before = 0; i < TASKS; i++) {
    uint32_t number = outcome(&done[i]);
    descents += number < before;
    before = number;
  }
  CHECK(descents <= 1);
}

/* Under a software interlock only 240 can run, and the others must wait without a thread. */
static void more_are_ready_than_can_run(void) {
  enum { TASKS = 300 };
  static udg_key keys[TASKS];
  static udg_ecb go[TASKS], done[TASKS];
  int before = threads_now(), most = interlock_is_native() ? TASKS : 240;
  for (int i = 0; i < TASKS; i++) {
    udg_key *own[] = {&keys[i]};
    OK(udg_fork_with(await_it, &go[i], &done[i], &(udg_fork_attr){WITH_KEYS(own)}));
  }
  CHECK(threads_now() <= before + most + 1);
  for (int i = 0; i < TASKS; i++) OK(udg_post(&go[i], 0));
  for (int i = 0; i < TASKS; i++) CHECK_EQ(outcome(&done[i]), 0);
}

static uint32_t blocks_usr1(void *unused) {
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, unused, &mask);
  return (uint32_t)(sigismember(&mask, SIGUSR1) + 2 * sigismember(&mask, SIGUSR2));
}

static void a_task_has_its_forkers_signal_mask(void) {
  udg_key key = {0}, *keys[] = {&key};
  udg_ecb done = 0;
  sigset_t usr1;
  sigemptyset(&usr1);
  sigaddset(&usr1, SIGUSR1);
  OK(udg_lock(&key));
  pthread_sigmask(SIG_BLOCK, &usr1, NULL);
  OK(udg_fork_with(blocks_usr1, NULL, &done, &(udg_fork_attr){WITH_KEYS(keys)}));
  pthread_sigmask(SIG_UNBLOCK, &usr1, NULL);
  OK(udg_unlock(&key));
  CHECK_EQ(outcome(&done), 1);
}

static uint32_t join_it(void *counter) {
  int last = -1;
  OK(udg_join(counter, &last));
  return (uint32_t)last;
}

static void one_flow_is_last(void) {
  udg_ecb done[16] = {0};
  uint32_t counter = COUNT(done), lasts = 0;
  int last = 7;
  for (size_t i = 0; i < COUNT(done); i++) OK(udg_fork(join_it, &counter, &done[i]));
  for (size_t i = 0; i < COUNT(done); i++) lasts += outcome(&done[i]);
  CHECK_EQ(lasts, 1);
  FAILS(udg_join(&counter, &last), EOVERFLOW);
  CHECK(counter == 0 && last == 7);
  counter = 1;
  FAILS(udg_join(&counter, NULL), EINVAL);
  FAILS(udg_join(NULL, &last), EINVAL);
  FAILS(udg_join(MISALIGNED(&counter), &last), EINVAL);
  CHECK_EQ(counter, 1);
}

struct visits {
  int64_t first;
  atomic_int counts[100];
};

static void visit(int64_t i, void *argument) {
  struct visits *visits = argument;
  visits->counts[i - visits->first]++;
  errno = EDOM;
}

static void visit_hundred(int64_t first) {
  struct visits visits = {.first = first};
  OK(udg_parallel_for(first, first + 100, visit, &visits));
  for (int i = 0; i < 100; i++) CHECK_EQ(visits.counts[i], 1);
}

static void each_index_runs_once(void) {
  visit_hundred(-50);
  visit_hundred(INT64_MIN);
  visit_hundred(INT64_MAX - 100);
  OK(udg_parallel_for(5, 5, visit, NULL));
  OK(udg_parallel_for(INT64_MAX, INT64_MIN, visit, NULL));
  FAILS(udg_parallel_for(0, 1, NULL, NULL), EINVAL);
}

static void stay_on(int64_t i, void *thread) {
  (void)i;
  CHECK(pthread_equal(pthread_self(), *(pthread_t *)thread));
  sched_yield();
}

static void one_cpu_means_one_thread(void) {
  cpu_set_t all, one;
  pthread_t self = pthread_self();
  CHECK_EQ(sched_getaffinity(0, sizeof all, &all), 0);
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
  OK(udg_parallel_for(0, 50, stay_on, &self));
  CHECK_EQ(sched_setaffinity(0, sizeof all, &all), 0);
}

static void a_child_process_has_none_of_the_pending_tasks(void) {
  udg_key key = UDG_KEY_INIT(UDG_QUEUE_FIFO, 0), *keys[] = {&key};
  udg_fork_attr attr = {WITH_KEYS(keys)};
  udg_ecb parents = 0, childs = 0;
  uint32_t counter = 0;
  int status;
  visit_hundred(0);
  OK(udg_lock(&key));
  OK(udg_fork_with(take_a_number, &counter, &parents, &attr));
  pid_t child = fork();
  if (child == 0) {
    alarm(WATCHDOG_SECONDS);
    OK(udg_fork_with(take_a_number, &counter, &childs, &attr));
    OK(udg_unlock(&key));
    CHECK_EQ(outcome(&childs), 0);
    CHECK_EQ(peek(&parents), 0);
    visit_hundred(0);
    _exit(0);
  }
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  OK(udg_unlock(&key));
  CHECK_EQ(outcome(&parents), 0);
}

int main(void) {
  RUN(done_is_posted_with_the_result);
  RUN(bad_forks_start_nothing);
  RUN(an_abend_is_posted_and_its_keys_are_inherited);
  RUN(done_comes_after_the_last_exit_handler);
  RUN(a_task_holds_its_keys_by_name_until_it_ends);
  RUN(ten_thousand_wait_without_threads);
  RUN(tasks_start_in_the_order_in_which_they_got_their_keys);
  RUN(more_are_ready_than_can_run);
  RUN(a_task_has_its_forkers_signal_mask);
  RUN(one_flow_is_last);
  RUN(each_index_runs_once);
  RUN(one_cpu_means_one_thread);
  RUN(a_child_process_has_none_of_the_pending_tasks);
  return 0;
}
