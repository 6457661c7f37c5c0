/* Real-time priorities among new threads, timers and request queues. Skipped without the privilege. */
#include "check.h"
#include "child.h"
#include "jobs.h"
#include "scheduling.h"

#define HOUR (3600000 * MILLISECOND)
enum { LOW = 10, HIGH = 30 };

static udg_key key = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0);
static struct scheduling own;
static pthread_barrier_t ready;

static void *lend(void *unused) {
  CHECK_EQ(set_policy(SCHED_FIFO, HIGH), 0);
  pthread_barrier_wait(&ready);
  pthread_barrier_wait(&ready);
  return (void)unused, lock_and_unlock(&key);
}

/* Calls `before` once the lender has its priority, and returns when the caller has borrowed it. */
static pthread_t borrow(void (*before)(void)) {
  CHECK_EQ(pthread_barrier_init(&ready, NULL, 2), 0);
  pthread_t lender = start(lend, NULL);
  pthread_barrier_wait(&ready);
  if (before) before();
  own = scheduling_of(0);
  OK(udg_lock(&key));
  pthread_barrier_wait(&ready);
  AWAIT(scheduling_of(0).priority == HIGH);
  return lender;
}

static void repay(pthread_t lender) {
  OK(udg_unlock(&key));
  finish(lender);
}

static void is_unlent(void) { CHECK(alike(scheduling_of(0), own)); }

static void *is_ordinary(void *unused) {
  CHECK_EQ(sched_getscheduler(0), SCHED_OTHER);
  return unused;
}

static void udegi_passes_on_no_loan(void) {
  in_child(is_unlent);
  for (int waits = 0; waits < 2; waits++) CHECK(alike(scheduling_of_task(waits), own));
  CHECK(helpers_have(own));
  static udg_ecb never;
  OK(udg_timer_start(&never, 0, HOUR, 0, NULL));
  /* A service is an ordinary thread, which its work for a real-time thread raises. */
  struct scheduling idle = {SCHED_OTHER, 0, own.nice, own.cpus}, busy = idle;
  if (own.priority) busy = (struct scheduling){SCHED_FIFO, own.priority, own.nice, own.cpus};
  AWAIT_THREAD("udegi timers", busy);
  AWAIT(find_thread("udegi dispatch", busy) || find_thread("udegi dispatch", idle));
}

static void be_nice(void) { CHECK_EQ(setpriority(PRIO_PROCESS, 0, 19), 0); }
static void be_low(void) { CHECK_EQ(set_policy(SCHED_RR, LOW), 0); }
static void (*holder_is)(void);

static void a_loan_passes_to_nothing_that_the_holder_starts(void) {
  pthread_t lender = borrow(holder_is);
  finish(start(is_ordinary, NULL));
  udegi_passes_on_no_loan();
  repay(lender);
  is_unlent();
}

static void nor_to_a_child_in_a_shared_kernel(void) {
  OK(udg_attach("k"));
  a_loan_passes_to_nothing_that_the_holder_starts();
}

static void an_unprivileged_holder_is_left_as_it_was(void) {
  pthread_t lender = borrow(drop_capabilities);
  udegi_passes_on_no_loan();
  repay(lender);
  is_unlent();
}

static void a_loan_ends_though_the_holder_has_lost_its_privilege(void) {
  pthread_t lender = borrow(NULL);
  drop_capabilities();
  repay(lender);
  CHECK_EQ(scheduling_of(0).priority, 0);
}

static void *start_urgent_timer(void *timer) {
  static udg_ecb never;
  CHECK_EQ(set_policy(SCHED_FIFO, HIGH), 0);
  stay_on_this_cpu();
  OK(udg_timer_start(&never, 0, HOUR, 0, timer));
  return NULL;
}

static void the_timers_thread_is_real_time_only_while_such_a_thread_has_a_timer(void) {
  static udg_ecb never;
  struct scheduling usual = scheduling_of(0), raised = {SCHED_FIFO, HIGH, usual.nice, usual.cpus};
  udg_timer urgent;
  for (int round = 0; round < 2; round++) {
    finish(start(start_urgent_timer, &urgent));
    AWAIT_THREAD("udegi timers", raised);
    OK(udg_timer_start(&never, 0, HOUR, 0, NULL));
    OK(udg_timer_cancel(urgent));
    AWAIT_THREAD("udegi timers", usual);
  }
}

/* From here on, Linux kills the process if a real-time thread runs for 3 s without sleeping. */
static void share_one_cpu_at(int priority) {
  stay_on_this_cpu();
  CHECK_EQ(setrlimit(RLIMIT_RTTIME, &(struct rlimit){3000000, 3000000}), 0);
  CHECK_EQ(set_policy(SCHED_FIFO, priority), 0);
}

static void tiny_periods_leave_the_cpu_to_others(void) {
  static udg_ecb ticks[1000];
  share_one_cpu_at(LOW);
  for (size_t i = 0; i < COUNT(ticks); i++) OK(udg_timer_start(&ticks[i], 0, 0, 1 + (int64_t)i, NULL));
  for (size_t i = 0; i < COUNT(ticks); i++) OK(udg_wait(&ticks[i]));
}

static struct {
  udg_ecb tick;
  _Atomic udg_timer timer;
} alarm_clock;

static void *look_at_the_number(void *unused) {
  CHECK_EQ(set_policy(SCHED_FIFO, HIGH), 0);
  OK(udg_wait(&alarm_clock.tick));
  CHECK(alarm_clock.timer != 0);
  return unused;
}

/* The timers' thread and the waiter both outrank the starter, and run the moment that they can. */
static void a_timers_number_is_stored_before_it_posts(void) {
  udg_timer urgent;
  share_one_cpu_at(HIGH);
  start_urgent_timer(&urgent);
  pthread_t waiter = start(look_at_the_number, NULL);
  AWAIT(has_waiter(&alarm_clock.tick));
  CHECK_EQ(set_policy(SCHED_FIFO, LOW), 0);
  OK(udg_timer_start(&alarm_clock.tick, 0, 0, HOUR, (udg_timer *)&alarm_clock.timer));
  finish(waiter);
}

static atomic_int enough;

static void *keep_busy_at_low(void *queue) {
  void *item;
  CHECK_EQ(set_policy(SCHED_FIFO, LOW), 0);
  while (!enough) {
    for (int i = 0; i < 10000; i++) udg_requests_put(queue, NULL, 0, 0), udg_requests_take(queue, &item, 0);
    nanosleep(&(struct timespec){0, 50000}, NULL);
  }
  return NULL;
}

/* Each time that this thread wakes, it catches the other at some point of a put or a take. */
static void a_fifo_queue_does_not_spin_for_a_lower_thread(void) {
  share_one_cpu_at(HIGH);
  for (size_t capacity = 0; capacity <= 2; capacity += 2) {
    udg_requests *queue;
    void *item;
    OK(udg_requests_new(&(udg_requests_attr){.capacity = capacity}, &queue));
    enough = 0;
    pthread_t low = start(keep_busy_at_low, queue);
    for (int round = 0; round < scaled(2000, 200); round++) {
      nanosleep(&(struct timespec){0, 50000}, NULL);
      udg_requests_put(queue, NULL, 0, 0);
      udg_requests_take(queue, &item, 0);
    }
    enough = 1;
    finish(low);
    udg_requests_free(queue);
  }
}

static atomic_int is_hogging, rounds_done;

static void *hog_now_and_then(void *unused) {
  CHECK_EQ(set_policy(SCHED_FIFO, (LOW + HIGH) / 2), 0);
  while (!enough) {
    nanosleep(&(struct timespec){0, 100000}, NULL);
    int seen = rounds_done;
    for (is_hogging = 1; rounds_done == seen && !enough;) continue;
    is_hogging = 0;
  }
  return unused;
}

/* The middle thread catches the low one at some point, and keeps the CPU until this one is done. */
static void a_fifo_queue_lends_priority_to_a_preempted_thread(void) {
  udg_requests *queue;
  void *item;
  share_one_cpu_at(HIGH);
  OK(udg_requests_new(NULL, &queue));
  OK(udg_set_name("high")); /* Becoming a task takes locks that lend no priority. */
  pthread_t low = start(keep_busy_at_low, queue), middle = start(hog_now_and_then, NULL);
  for (; rounds_done < scaled(300, 50); rounds_done++) {
    do nanosleep(&(struct timespec){0, 200000}, NULL);
    while (!is_hogging);
    OK(udg_requests_put(queue, NULL, 0, 0));
    udg_requests_take(queue, &item, 0);
  }
  enough = 1;
  finish(low), finish(middle);
  udg_requests_free(queue);
}

static atomic_int main_is_polling;

static void *use_services_elsewhere(void *cpus) {
  udg_key own_key = {0}, *keys[] = {&own_key};
  udg_ecb tick = 0, done = 0;
  struct scheduling seen;
  CHECK_EQ(sched_setaffinity(0, sizeof(cpu_set_t), cpus), 0);
  pthread_barrier_wait(&ready);
  AWAIT(main_is_polling);
  OK(udg_timer_start(&tick, 0, MILLISECOND, 0, NULL));
  OK(udg_fork_with(note_scheduling, &seen, &done, &(udg_fork_attr){.keys = keys, .key_count = 1}));
  OK(udg_wait(&tick));
  OK(udg_wait(&done));
  enough = 1;
  return NULL;
}

static void a_real_time_main_thread_that_polls_holds_up_no_service(void) {
  cpu_set_t others;
  CHECK_EQ(sched_getaffinity(0, sizeof others, &others), 0);
  stay_on_this_cpu();
  CPU_CLR(sched_getcpu(), &others);
  if (CPU_COUNT(&others) == 0) return;
  CHECK_EQ(pthread_barrier_init(&ready, NULL, 2), 0);
  pthread_t client = start(use_services_elsewhere, &others);
  pthread_barrier_wait(&ready);
  share_one_cpu_at(LOW);
  for (main_is_polling = 1; !enough;) continue;
  finish(client);
}

int main(void) {
  if (!has_cap_sys_nice() || set_policy(SCHED_FIFO, HIGH) != 0) {
    puts("SCHED_FIFO is refused: these tests need CAP_SYS_NICE");
    return SKIPPED;
  }
  CHECK_EQ(set_policy(SCHED_OTHER, 0), 0);
  for (int i = 0; i < 2; i++) {
    holder_is = i ? be_low : be_nice;
    RUN_FRESH(a_loan_passes_to_nothing_that_the_holder_starts);
    RUN_FRESH(nor_to_a_child_in_a_shared_kernel);
  }
  RUN_FRESH(an_unprivileged_holder_is_left_as_it_was);
  RUN_FRESH(a_loan_ends_though_the_holder_has_lost_its_privilege);
  RUN_FRESH(the_timers_thread_is_real_time_only_while_such_a_thread_has_a_timer);
  RUN_FRESH(tiny_periods_leave_the_cpu_to_others);
  RUN_FRESH(a_timers_number_is_stored_before_it_posts);
  RUN_FRESH(a_fifo_queue_does_not_spin_for_a_lower_thread);
  /* ThreadSanitizer takes locks of its own in each call, and they lend no priority. */
  if (!UNDER_TSAN) RUN_FRESH(a_fifo_queue_lends_priority_to_a_preempted_thread);
  RUN_FRESH(a_real_time_main_thread_that_polls_holds_up_no_service);
}
