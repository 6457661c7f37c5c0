/* POST and V are safe in a signal handler, whatever it interrupts: no unit and no wake-up is lost. */
#include "check.h"
#include "each-kernel.h"

static struct area {
  udg_sem same, partner, other;
  udg_ecb bell;
} own, *area = &own;

static atomic_int handled, stop;
static void (*volatile release)(void);

static void handle(int signal_number) {
  int interrupted = errno;
  (void)signal_number;
  release();
  errno = interrupted;
  handled++;
}

static void v_same(void) { OK(udg_v(&area->same)); }
static void post_bell(void) { OK(udg_post(&area->bell, 7)); }
static void release_everything(void) { v_same(), OK(udg_v(&area->other)), post_bell(); }

/* Signals the calling thread after `delay` ns. The tests sweep the delay across the call that follows. */
static timer_t signal_me_after(long delay) {
  struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGUSR1, ._sigev_un._tid = gettid()};
  timer_t timer;
  CHECK_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
  CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = delay + 1}, NULL), 0);
  return timer;
}

static void await_bell(void) {
  OK(udg_wait(&area->bell));
  CHECK_EQ(udg_ecb_take(&area->bell), UDG_ECB_POSTED | 7);
}

static void v_wakes_the_p_that_it_interrupted(void) {
  area = objects(sizeof *area), release = v_same;
  FOR_EACH_QUEUE(queue) {
    OK(udg_sem_init(&area->same, 0, &(udg_sem_attr){.queue = queue}));
    for (long delay = 0; delay < 100000; delay += scaled(250, 2500)) {
      timer_t timer = signal_me_after(delay);
      OK(udg_p(&area->same));
      timer_delete(timer);
      CHECK_EQ(udg_sem_value(&area->same), 0);
    }
  }
}

static void post_wakes_the_wait_that_it_interrupted(void) {
  area = objects(sizeof *area), release = post_bell;
  for (long delay = 0; delay < 100000; delay += scaled(100, 1000)) {
    timer_t timer = signal_me_after(delay);
    await_bell();
    timer_delete(timer);
  }
}

static int signals;
static atomic_int wake_ups;

static void *take_every_unit_at_once(void *unused) {
  OK(udg_sem_apply(&(udg_sem_step){&area->same, -signals, 0}, 1, UDG_FOREVER));
  return unused;
}

static void *take_each_unit(void *unused) {
  for (int i = 0; i < signals; i++) OK(udg_p(&area->other)), wake_ups++;
  return unused;
}

static void *answer_each_bell(void *unused) {
  for (int i = 0; i < signals; i++) await_bell(), wake_ups++;
  return unused;
}

static void *(*be_interrupted)(void *);
static atomic_int target_has_slept;

/* ThreadSanitizer can lose a signal that reaches a thread during its first blocking call. */
static void *be_the_target(void *unused) {
  nanosleep(&(struct timespec){0, 1}, NULL);
  target_has_slept = 1;
  return be_interrupted(unused);
}

/* Every release has a sleeper, so it needs the queues. */
static void signal_with_sleepers(void *(*body)(void *), udg_queue queue, int count) {
  OK(udg_sem_init(&area->same, 0, &(udg_sem_attr){.queue = queue}));
  OK(udg_sem_init(&area->other, 0, &(udg_sem_attr){.queue = queue}));
  release = release_everything, signals = count, be_interrupted = body;
  handled = wake_ups = stop = target_has_slept = 0;
  pthread_t sleepers[] = {start(take_every_unit_at_once, NULL), start(take_each_unit, NULL),
                          start(answer_each_bell, NULL)};
  pthread_t target = start(be_the_target, NULL);
  AWAIT(target_has_slept);
  for (int i = 1; i <= signals; i++) {
    AWAIT(udg_sem_waiters(&area->same) >= 1 && udg_sem_waiters(&area->other) == 1 && has_waiter(&area->bell));
    CHECK_EQ(pthread_kill(target, SIGUSR1), 0);
    AWAIT(handled == i && wake_ups == 2 * i);
  }
  for (size_t i = 0; i < COUNT(sleepers); i++) finish(sleepers[i]);
  stop = 1;
  finish(target);
  CHECK_EQ(udg_sem_value(&area->same), 0);
  CHECK_EQ(udg_sem_value(&area->partner), 0);
  CHECK_EQ(udg_sem_value(&area->other), 0);
}

/* Borrows a unit and gives it back, so the value is never above what the handlers gave. */
static void *use_the_same_semaphore(void *unused) {
  udg_sem_step borrow[] = {{&area->same, -1, UDG_NO_FLOOR}, {&area->partner, 1, UDG_NO_CEILING}};
  while (!stop) {
    OK(udg_sem_apply(borrow, 2, UDG_FOREVER));
    OK(udg_p(&area->partner));
    v_same();
    CHECK_EQ(udg_sem_apply(&(udg_sem_step){&area->same, -1, INT32_MAX}, 1, 1), ETIMEDOUT);
  }
  return unused;
}

static void *use_other_services(void *unused) {
  udg_resource file = resource("payroll", UDG_EXCLUSIVE);
  udg_key key;
  while (!stop) {
    OK(udg_enq(&file, 1, UDG_FOREVER));
    OK(udg_key_init(&key, &(udg_key_attr){.name = "ledger", .level = 1}));
    lock_and_unlock(&key);
    OK(udg_key_destroy(&key));
    OK(udg_deq(&file, 1));
  }
  return unused;
}

static void *call_nothing(void *unused) {
  AWAIT(stop);
  return unused;
}

static void a_handler_releases_in_the_middle_of_calls_on_the_same_semaphore(void) {
  area = objects(sizeof *area);
  FOR_EACH_QUEUE(queue) signal_with_sleepers(use_the_same_semaphore, queue, scaled(40, 8));
}

static void a_handler_releases_in_the_middle_of_other_services(void) {
  area = objects(sizeof *area);
  signal_with_sleepers(use_other_services, UDG_QUEUE_ANY, scaled(150, 30));
}

static void a_handler_releases_on_a_thread_that_is_no_task(void) {
  area = objects(sizeof *area);
  signal_with_sleepers(call_nothing, UDG_QUEUE_FIFO, 5);
}

static void take_everything(void) {
  OK(udg_p(&area->same));
  OK(udg_p(&area->other));
  await_bell();
  CHECK_EQ(udg_sem_value(&area->same) + udg_sem_value(&area->other), 0);
}

static void raise_before_any_call(void) {
  raise(SIGUSR1);
  take_everything();
}

static long first_call_delay;

static void *interrupt_the_first_call(void *unused) {
  timer_t timer = signal_me_after(first_call_delay);
  OK(udg_set_name("newcomer"));
  take_everything();
  timer_delete(timer);
  return unused;
}

static void interrupt_the_kernels_start(void) { interrupt_the_first_call(NULL); }

static void with_and_without_a_named_kernel(void (*job)(void)) {
  release = release_everything;
  unsetenv("UDEGI_KERNEL");
  finish_job(start_job(job));
  setenv("UDEGI_KERNEL", "k", 1);
  finish_job(start_job(job));
}

static void a_handler_may_make_the_first_call_of_a_process(void) { with_and_without_a_named_kernel(raise_before_any_call); }

static void a_handler_releases_while_the_kernel_starts(void) {
  for (first_call_delay = 5000; first_call_delay < MILLISECOND; first_call_delay += first_call_delay * scaled(1, 8) / 4)
    with_and_without_a_named_kernel(interrupt_the_kernels_start);
}

static void a_handler_releases_while_its_thread_becomes_a_task(void) {
  area = objects(sizeof *area), release = release_everything;
  for (first_call_delay = 0; first_call_delay < 50000; first_call_delay += scaled(250, 2500))
    finish(start(interrupt_the_first_call, NULL));
}

int main(void) {
  CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handle}, NULL), 0);
  RUN_IN_EACH_KERNEL(v_wakes_the_p_that_it_interrupted);
  RUN_IN_EACH_KERNEL(post_wakes_the_wait_that_it_interrupted);
  RUN_IN_EACH_KERNEL(a_handler_releases_in_the_middle_of_calls_on_the_same_semaphore);
  RUN_IN_EACH_KERNEL(a_handler_releases_in_the_middle_of_other_services);
  RUN_IN_EACH_KERNEL(a_handler_releases_on_a_thread_that_is_no_task);
  RUN_FRESH(a_handler_may_make_the_first_call_of_a_process);
  RUN_FRESH(a_handler_releases_while_the_kernel_starts);
  RUN_IN_EACH_KERNEL(a_handler_releases_while_its_thread_becomes_a_task);
}
