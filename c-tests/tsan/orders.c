/* ThreadSanitizer sees exactly the order that each service gives. Each case runs in a process of its
 * own, once as a correct program and once with a race. For reports with names in them, run it with
 * TSAN_OPTIONS=symbolize=1. */
#include "../check.h"
#include "../jobs.h"
#include "pairs.h"

enum { REPORTED = 66 };
const char *__tsan_default_options(void) { return "atexit_sleep_ms=0 symbolize=0"; }

/* Whether this run is the one with the race. */
static int racy;
static const struct pair *pair;

/* ---- One task gives, and another gets ---- */

static void *giver(void *unused) {
  if (pair->prepare) pair->prepare();
  raise_flag(&prepared);
  if (!racy) touch();
  if (pair->give) pair->give();
  if (racy) touch();
  raise_flag(&given);
  /* A task's end releases things too. */
  if (pair->give) await_flag(&finished);
  return unused;
}

static void run_pair(void) {
  OK(udg_key_init(&recursive, &(udg_key_attr){.flags = UDG_KEY_RECURSIVE, .queue = UDG_QUEUE_FIFO}));
  OK(udg_requests_new(NULL, &queue));
  OK(udg_requests_new(&(udg_requests_attr){.capacity = 1}, &bounded));
  OK(udg_softmutex_new("bakery", 2, &softmutex));
  OK(udg_snapshot_new(2, &snapshot));
  OK(udg_lattice_new(2, 1, &lattice));
  OK(udg_renaming_new(2, &renaming));
  pthread_t thread = start(giver, NULL);
  await_flag(&prepared);
  pair->get();
  await_flag(&given);
  touch();
  raise_flag(&finished);
  finish(thread);
}

/* ---- Calls that run the program's functions ---- */

static uint32_t touching_task(void *unused) {
  (void)unused;
  await_flag(&given);
  touch();
  return 0;
}

static void a_task_comes_after_its_fork(void) {
  if (!racy) touch();
  OK(udg_fork(touching_task, NULL, &ecb));
  if (racy) touch();
  raise_flag(&given);
  OK(udg_wait(&ecb));
  touch();
}

/* The dispatcher starts these tasks, so only the key and the fork order them. */
static void tasks_come_after_the_last_holder_of_their_keys(void) {
  static udg_ecb done[3];
  udg_key *wanted[] = {&key};
  udg_fork_attr attr = {.keys = wanted, .key_count = 1, .name = "clerk"};
  OK(udg_key_init(&key, &(udg_key_attr){.queue = UDG_QUEUE_FIFO}));
  OK(udg_lock(&key));
  for (size_t i = 0; i < COUNT(done); i++) OK(udg_fork_with(touching_task, NULL, &done[i], &attr));
  if (!racy) touch();
  OK(udg_unlock(&key));
  if (racy) touch();
  raise_flag(&given);
  OK(udg_lock(&key));
  touch();
  OK(udg_unlock(&key));
  for (size_t i = 0; i < COUNT(done); i++) OK(udg_wait(&done[i]));
}

static uint32_t abending_task(void *unused) {
  touch();
  raise_flag(&given);
  pthread_exit(unused);
}

static void an_abended_task_hands_on_its_keys(void) {
  udg_key *wanted[] = {&key};
  OK(udg_fork_with(abending_task, NULL, &ecb, &(udg_fork_attr){.keys = wanted, .key_count = 1}));
  await_flag(&given);
  if (!racy) CHECK_EQ(udg_lock(&key), EOWNERDEAD);
  touch();
  OK(udg_wait(&ecb));
}

static long cells[2];

/* Index 0 lingers until 1 has begun, so that two threads take part. */
static void fill_cell(int64_t i, void *unused) {
  (void)unused;
  if (i == 0) await_flag(&prepared);
  cells[i] += data > 0;
  if (racy) touch();
  if (i == 1) raise_flag(&prepared);
}

static void a_loop_lies_between_its_call_and_its_return(void) {
  for (int round = 0; round < 2; round++) {
    touch();
    OK(udg_parallel_for(0, 2, fill_cell, NULL));
    CHECK_EQ(cells[0], cells[1]);
    atomic_store_explicit(&prepared, 0, memory_order_relaxed);
  }
}

static size_t touching_chooser(const int64_t *tags, size_t n, void *unused) {
  (void)unused;
  touch();
  return tags[n - 1];
}

static void *take_one(void *unused) {
  await_flag(&prepared);
  take();
  raise_flag(&given);
  return unused;
}

static void a_choosers_calls_come_after_the_puts_and_each_other(void) {
  OK(udg_requests_new(&(udg_requests_attr){UDG_QUEUE_RANDOM, .choose = touching_chooser}, &queue));
  pthread_t server = start(take_one, NULL);
  touch();
  for (int i = 0; i < 4; i++) put();
  raise_flag(&prepared);
  await_flag(&given);
  if (racy) touch();
  take();
  finish(server);
}

/* ---- Many rounds ---- */

enum { ROUNDS = 200 };

static void *pong(void *unused) {
  for (int i = 0; i < ROUNDS; i++) {
    OK(udg_wait(&ecb));
    ecb = 0;
    if (!racy) touch();
    OK(udg_post(&other_ecb, 0));
    if (racy) touch();
  }
  return unused;
}

static void a_waiter_may_clear_its_ecb_by_a_plain_store(void) {
  pthread_t thread = start(pong, NULL);
  for (int i = 0; i < ROUNDS; i++) {
    OK(udg_post(&ecb, 0));
    OK(udg_wait(&other_ecb));
    CHECK_EQ(other_ecb, UDG_ECB_POSTED);
    other_ecb = 0;
    touch();
  }
  finish(thread);
}

static uint32_t idle_task(void *unused) { return unused != NULL; }
static void idle_body(int64_t i, void *unused) { (void)i, (void)unused; }

/* Nothing orders these threads, and the library passes its own memory between them. */
static void *churn(void *unused) {
  udg_key *wanted[] = {&key};
  for (int i = 0; i < ROUNDS / 4; i++) {
    udg_ecb tick = 0, done = 0, *list[] = {&tick};
    udg_timer timer;
    void *item;
    OK(udg_set_name("churner"));
    OK(udg_timer_start(&tick, 0, 1000, 1000, &timer));
    OK(udg_wait_poll(list, 1, &(struct pollfd){.fd = -1}, 1, UDG_FOREVER));
    OK(udg_timer_cancel(timer));
    OK(udg_fork_with(idle_task, NULL, &done, &(udg_fork_attr){.keys = wanted, .key_count = 1}));
    OK(udg_parallel_for(0, 8, idle_body, NULL));
    for (int tag = 0; tag < 20; tag++) OK(udg_requests_put(queue, NULL, tag, 0));
    for (int tag = 0; tag < 20; tag++) OK(udg_requests_take(queue, &item, UDG_FOREVER));
    FAILS(udg_deq(&alone, 1), EPERM);
    OK(udg_wait(&done));
  }
  return unused;
}

static void the_librarys_own_memory_is_no_race(void) {
  FOR_EACH_QUEUE(discipline) {
    OK(udg_requests_new(&(udg_requests_attr){.queue = discipline}, &queue));
    pthread_t first = start(churn, NULL), second = start(churn, NULL);
    finish(first);
    finish(second);
    udg_requests_free(queue);
  }
}

static void post_in_handler(int signal_number) { udg_post(&ecb, signal_number); }

static void *interrupt_waiter(void *waiter) {
  AWAIT(has_waiter(&ecb));
  CHECK_EQ(pthread_kill(*(pthread_t *)waiter, SIGUSR1), 0);
  return NULL;
}

static void a_handler_runs_while_its_thread_waits(void) {
  pthread_t self = pthread_self();
  signal(SIGUSR1, post_in_handler);
  for (int polls = 0; polls < 2; polls++) {
    pthread_t thread = start(interrupt_waiter, &self);
    polls ? wait_poll() : wait_ecb();
    finish(thread);
    ecb = 0;
  }
}

/* ---- The verdicts ---- */

static void (*body)(void);
static FILE *output;

static void run_body(void) {
  alarm(WATCHDOG_SECONDS);
  CHECK_EQ(dup2(fileno(output), 2), 2);
  body();
  exit(0);
}

static void expect(const char *name, void (*program)(void), int with_race, int reported) {
  static char text[1 << 16], place[64];
  current_test = name, body = program, racy = with_race;
  CHECK((output = tmpfile()) != NULL);
  int status = status_of(start_job(run_body));
  rewind(output);
  text[fread(text, 1, sizeof text - 1, output)] = '\0';
  fclose(output);
  snprintf(place, sizeof place, "%012lx by", (unsigned long)&data);
  int right = reported ? WEXITSTATUS(status) == REPORTED && strstr(text, place) : status == 0;
  if (!right) fail_at(__FILE__, __LINE__, "expected %s report\n%s", reported ? "a" : "no", text);
}

#define CLEAN(program) expect(#program, program, 0, 0)
#define BOTH(program) (CLEAN(program), expect(#program, program, 1, 1))

static void note_thread(int64_t i, void *caller) {
  if (!pthread_equal(*(pthread_t *)caller, pthread_self())) _exit(0);
  nanosleep(&(struct timespec){0, i * 10000}, NULL);
}

static void leave_if_loops_get_help(void) {
  pthread_t self = pthread_self();
  OK(udg_parallel_for(0, 300, note_thread, &self));
  _exit(1);
}

int main(void) {
  for (pair = ordered; pair < ordered + COUNT(ordered); pair++) {
    expect(pair->name, run_pair, 0, 0);
    if (pair->give) expect(pair->name, run_pair, 1, 1);
  }
  for (pair = unordered; pair < unordered + COUNT(unordered); pair++) expect(pair->name, run_pair, 0, 1);
  BOTH(a_task_comes_after_its_fork);
  BOTH(tasks_come_after_the_last_holder_of_their_keys);
  BOTH(an_abended_task_hands_on_its_keys);
  if (status_of(start_job(leave_if_loops_get_help)) == 0) BOTH(a_loop_lies_between_its_call_and_its_return);
  BOTH(a_choosers_calls_come_after_the_puts_and_each_other);
  BOTH(a_waiter_may_clear_its_ecb_by_a_plain_store);
  CLEAN(the_librarys_own_memory_is_no_race);
  CLEAN(a_handler_runs_while_its_thread_waits);
}
