/* Priority inheritance among SCHED_FIFO threads on one CPU. Skipped without the privilege. */
#include "actor.h"
#include <sched.h>
#include <sys/resource.h>

enum { LOW = 10, MIDDLE = 20, HIGH = 30, DIRECTOR = 40 };

static int schedule(pthread_t thread, int priority) {
  int policy = priority ? SCHED_FIFO : SCHED_OTHER;
  return pthread_setschedparam(thread, policy, &(struct sched_param){.sched_priority = priority});
}

static struct actor *hire_at(const char *name, int priority) {
  struct actor *actor = hire(name, 0);
  CHECK_EQ(schedule(actor->thread, priority), 0);
  return actor;
}

/* Asks Linux, since the C library remembers only what was set through it. */
static int running_priority(udg_key *unused) {
  struct sched_param now;
  (void)unused;
  CHECK_EQ(sched_getparam(0, &now), 0);
  CHECK_EQ(sched_getscheduler(0) & ~SCHED_RESET_ON_FORK, now.sched_priority ? SCHED_FIFO : SCHED_OTHER);
  return now.sched_priority;
}

static atomic_int high_has_passed;
static int64_t hog_limit;

/* Keeps the CPU until the high thread has had the key, but never past the limit. */
static int hog(udg_key *unused) {
  (void)unused;
  for (int64_t end = now() + hog_limit; !high_has_passed;)
    if (now() > end) return ETIMEDOUT;
  return 0;
}

static int pass_and_say_so(udg_key *key) {
  int result = pass_through(key);
  high_has_passed = 1;
  return result;
}

/* True if the high thread gets the low one's key while the middle one wants the CPU. */
static int high_passes(udg_queue queue, int64_t limit) {
  struct actor *low = hire_at("low", LOW), *middle = hire_at("middle", MIDDLE);
  struct actor *high = hire_at("high", HIGH);
  udg_key key;
  make_key(&key, NULL, queue);
  high_has_passed = 0;
  hog_limit = limit;
  DOES(low, udg_lock, &key);
  /* None of the three runs until this thread sleeps. */
  ask(low, udg_unlock, &key);
  ask(middle, hog, NULL);
  ask(high, pass_and_say_so, &key);
  int passed = answer(middle) == 0;
  GETS(low), GETS(high);
  CHECK_EQ(result_of(low, running_priority, NULL), LOW);
  dismiss(low), dismiss(middle), dismiss(high);
  return passed;
}

static void a_fifo_key_shows_the_inversion(void) { CHECK(!high_passes(UDG_QUEUE_FIFO, 20 * MILLISECOND)); }
static void a_priority_key_cures_it(void) { CHECK(high_passes(UDG_QUEUE_PRIORITY, 2000 * MILLISECOND)); }

static void a_loan_passes_along_a_chain_and_is_paid_back(void) {
  struct actor *ordinary = hire_at("ordinary", 0), *low = hire_at("low", LOW);
  struct actor *high = hire_at("high", HIGH);
  udg_key far = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0), near = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0);
  DOES(ordinary, share, &far);
  DOES(low, udg_lock, &near);
  QUEUES(low, pass_through, &far);
  CHECK_EQ(result_of(ordinary, running_priority, NULL), LOW);
  QUEUES(high, pass_through, &near);
  CHECK_EQ(result_of(ordinary, running_priority, NULL), HIGH);
  FAILS(udg_lock_timed(&near, MILLISECOND), ETIMEDOUT);
  CHECK_EQ(result_of(ordinary, running_priority, NULL), HIGH);
  DOES(ordinary, udg_unlock, &far);
  CHECK_EQ(result_of(ordinary, running_priority, NULL), 0);
  GETS(low);
  CHECK_EQ(result_of(low, running_priority, NULL), HIGH);
  DOES(low, udg_unlock, &near);
  CHECK_EQ(result_of(low, running_priority, NULL), LOW);
  dismiss(ordinary), dismiss(low), dismiss(high);
}

int main(void) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
  /* This thread outranks the rest, so the watchdog's signal always finds a thread to run on. */
  int refusal = schedule(pthread_self(), DIRECTOR);
  if (refusal != 0) {
    printf("SCHED_FIFO is refused (%s): it needs CAP_SYS_NICE or `ulimit -r %d`\n", strerror(refusal), DIRECTOR);
    return SKIPPED;
  }
  /* Linux kills the process if a real-time thread runs for 3 s without sleeping. */
  CHECK_EQ(setrlimit(RLIMIT_RTTIME, &(struct rlimit){3000000, 3000000}), 0);
  RUN(a_fifo_key_shows_the_inversion);
  RUN(a_priority_key_cures_it);
  RUN(a_loan_passes_along_a_chain_and_is_paid_back);
}
