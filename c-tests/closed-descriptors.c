/* After a program has closed all its descriptors, udg_wait_poll and POST leave alone whatever has taken
 * their numbers, and still wake. */
#include "check.h"
#include "agents.h"

#include <sys/eventfd.h>

/* The process under test polls standard input, which is never ready, and finds the intruder on standard
 * output. The test watches the intruder through descriptors of its own. */
enum { NEVER_READY = 0, INTRUDER = 1, MOST_DESCRIPTORS = 1024 };
enum kind { A_FILE, PIPE_TO_READ, PIPE_TO_WRITE, EMPTY_EVENTFD, FULL_EVENTFD, KINDS };

static const uint64_t content[2] = {5, 7};
static int intruder, witness;

static void make_intruder(enum kind kind) {
  int ends[2];
  if (kind == A_FILE) {
    intruder = witness = open(path_of("data"), O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(pwrite(intruder, content, sizeof content, 0), sizeof content);
  } else if (kind == PIPE_TO_READ || kind == PIPE_TO_WRITE) {
    CHECK_EQ(pipe2(ends, O_NONBLOCK), 0);
    intruder = ends[kind == PIPE_TO_WRITE], witness = ends[0];
    CHECK_EQ(write(ends[1], content, sizeof content), sizeof content);
  } else {
    intruder = witness = eventfd(kind == FULL_EVENTFD ? content[0] : 0, EFD_NONBLOCK | EFD_CLOEXEC);
  }
  CHECK_EQ(dup2(intruder, INTRUDER), INTRUDER);
}

static void check_untouched(enum kind kind) {
  uint64_t found[4];
  ssize_t length = kind == EMPTY_EVENTFD ? -1 : kind == FULL_EVENTFD ? (ssize_t)sizeof *content : (ssize_t)sizeof content;
  CHECK_EQ(read(witness, found, sizeof found), length);
  CHECK(length < 0 || memcmp(found, content, length) == 0);
}

/* ---- In the process under test ---- */

static char is_taken[MOST_DESCRIPTORS];

/* Every number that was in use goes to the intruder. */
static int close_and_reuse(const void *unused) {
  for (int i = 3; i < MOST_DESCRIPTORS; i++) is_taken[i] = fcntl(i, F_GETFD) >= 0;
  close_descriptors(unused);
  for (int i = 3; i < MOST_DESCRIPTORS; i++)
    if (is_taken[i]) CHECK_EQ(dup2(INTRUDER, i), i);
  return 0;
}

static int count_lost_numbers(const void *unused) {
  struct stat wanted, found;
  int lost = 0;
  CHECK_EQ(fstat(INTRUDER, &wanted), 0);
  for (int i = 3; i < MOST_DESCRIPTORS; i++)
    lost += is_taken[i] && (fstat(i, &found) != 0 || found.st_ino != wanted.st_ino || found.st_dev != wanted.st_dev);
  return (void)unused, lost;
}

/* The ECB in the common area of that name, or for null one that is the process's own. */
static udg_ecb *ecb_named(const char *name) {
  static udg_ecb own;
  return name ? common(name, sizeof own) : &own;
}

static int poll_within(const char *name, int64_t timeout) {
  udg_ecb *ecb = ecb_named(name);
  struct pollfd input = {NEVER_READY, POLLIN, 0};
  int result = udg_wait_poll(&ecb, 1, &input, 1, timeout);
  CHECK_EQ(input.revents, 0);
  CHECK_EQ(udg_ecb_take(ecb), result == 0 ? UDG_ECB_POSTED | 5 : 0);
  return result;
}

static int poll_briefly(const void *name) { return poll_within(name, MILLISECOND); }
static int poll_for_ever(const void *name) { return poll_within(name, UDG_FOREVER); }
static int is_awaited(const void *name) { return has_waiter(ecb_named(name)); }
static int post(const void *name) { return udg_post(ecb_named(name), 5); }

/* ---- Tests ---- */

static const struct setting {
  const char *kernel, *ecb;
} *setting;

static void start_polling(struct agent *waiter, struct agent *poster) {
  begin_waiting(waiter, poll_for_ever, setting->ecb);
  AWAIT(ask(poster, is_awaited, setting->ecb) && state_of(waiter->thread_id) == 'S');
}

static void wake(struct agent *waiter, struct agent *poster) {
  DOES(poster, post, setting->ecb);
  CHECK_EQ(answer(waiter), 0);
}

static void with_intruders(enum kind first, void (*story)(struct agent *process, struct agent *waiter, struct agent *poster)) {
  CHECK_EQ(dup2(eventfd(0, 0), NEVER_READY), NEVER_READY);
  for (int kind = first; kind < KINDS; kind += scaled(1, FULL_EVENTFD)) {
    make_intruder(kind);
    struct agent *process = setting->kernel ? new_member(setting->kernel) : new_process(NULL);
    struct agent *waiter = new_thread(process), *poster = setting->ecb ? new_member(setting->kernel) : process;
    start_polling(waiter, poster), wake(waiter, poster);
    story(process, waiter, poster);
    end_thread(waiter);
    DOES(process, count_lost_numbers, NULL);
    check_untouched(kind);
    kill_process(process);
  }
}

static void close_between_waits(struct agent *process, struct agent *waiter, struct agent *poster) {
  DOES(process, close_and_reuse, NULL);
  start_polling(waiter, poster), wake(waiter, poster);
  GIVES(waiter, poll_briefly, setting->ecb, ETIMEDOUT);
  DOES(process, close_and_reuse, NULL);
  struct agent *another = new_thread(process);
  start_polling(another, poster), wake(another, poster);
  end_thread(another);
}

static void close_and_fork(struct agent *process, struct agent *waiter, struct agent *poster) {
  (void)waiter, (void)poster;
  DOES(process, close_and_reuse, NULL);
  struct agent *child = new_process(process);
  GIVES(child, poll_briefly, setting->ecb, ETIMEDOUT);
  DOES(child, count_lost_numbers, NULL);
  kill_process(child);
}

static void close_during_a_wait(struct agent *process, struct agent *waiter, struct agent *poster) {
  start_polling(waiter, poster);
  DOES(process, close_and_reuse, NULL);
  wake(waiter, poster);
}

static void closing_between_waits(void) { with_intruders(A_FILE, close_between_waits); }
static void closing_before_a_fork(void) { with_intruders(A_FILE, close_and_fork); }
/* No POST can reach the waiter then, and it takes a second to look for itself. */
static void closing_during_a_wait(void) { with_intruders(FULL_EVENTFD, close_during_a_wait); }

#define RUN_WITH(test, words, ...) \
  (setting = &(struct setting){__VA_ARGS__}, fresh_test = test, run_test(#test " (" words ")", in_fresh_directory))

#define RUN_IN_EACH_SETTING(test)                                                \
  (RUN_WITH(test, "private", NULL, NULL), RUN_WITH(test, "attached", "k", NULL), \
   RUN_WITH(test, "posted by another process", "k", "ecb"))

int main(void) {
  RUN_IN_EACH_SETTING(closing_between_waits);
  RUN_IN_EACH_SETTING(closing_before_a_fork);
  if (interlock_is_native()) RUN_IN_EACH_SETTING(closing_during_a_wait);
}
