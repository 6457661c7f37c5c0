/* One wait for ECBs and descriptors. */
#include "check.h"

#include <sys/resource.h>
#include <sys/wait.h>

static int pipe_ends[2];
static udg_ecb event;
static udg_ecb *const events[] = {NULL, &event};

static void *wait_for_event(void *unused) {
  struct pollfd input = {pipe_ends[0], POLLIN, -1};
  OK(udg_wait_poll(events, 2, &input, 1, UDG_FOREVER));
  CHECK_EQ(input.revents, 0);
  CHECK_EQ(udg_ecb_take(&event), UDG_ECB_POSTED | 5);
  return unused;
}

static void a_post_ends_the_wait(void) {
  pthread_t waiter = start(wait_for_event, NULL);
  struct pollfd input = {pipe_ends[0], POLLIN, 0};
  AWAIT(has_waiter(&event));
  FAILS(udg_wait_poll(events, 2, &input, 1, UDG_FOREVER), EBUSY);
  OK(udg_post(&event, 5));
  finish(waiter);
}

/* Runs first, while the library has no descriptor of its own. */
static void it_works_when_no_descriptor_can_be_opened(void) {
  struct rlimit usual;
  CHECK_EQ(getrlimit(RLIMIT_NOFILE, &usual), 0);
  CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){1, usual.rlim_max}), 0);
  a_post_ends_the_wait();
  struct pollfd two[] = {{pipe_ends[0], POLLIN, 0}, {pipe_ends[0], POLLIN, 0}};
  FAILS(udg_wait_poll(events, 2, two, 2, UDG_FOREVER), EINVAL);
  CHECK_EQ(setrlimit(RLIMIT_NOFILE, &usual), 0);
}

static void bad_arguments_are_refused(void) {
  udg_ecb garbage = UINT32_MAX, *invalid[] = {&garbage}, *crooked[] = {MISALIGNED(&event)};
  struct pollfd input = {pipe_ends[0], POLLIN, 0}, skipped = {-1, POLLIN, 0};
  FAILS(udg_wait_poll(NULL, 1, &input, 1, 0), EINVAL);
  FAILS(udg_wait_poll(events, 2, NULL, 1, 0), EINVAL);
  FAILS(udg_wait_poll(invalid, 1, &input, 1, 0), EINVAL);
  FAILS(udg_wait_poll(crooked, 1, &input, 1, 0), EINVAL);
  FAILS(udg_wait_poll(events, 2, &input, 1, -2), EINVAL);
  FAILS(udg_wait_poll(NULL, 0, NULL, 0, UDG_FOREVER), EDEADLK);
  FAILS(udg_wait_poll(events, 1, &skipped, 1, UDG_FOREVER), EDEADLK);
  FAILS(udg_wait_poll(NULL, 0, NULL, 0, 1000), ETIMEDOUT);
}

static void *write_when_awaited(void *unused) {
  AWAIT(has_waiter(&event));
  CHECK_EQ(write(pipe_ends[1], "x", 1), 1);
  return unused;
}

static void a_descriptor_ends_the_wait_and_the_ecb_is_zero_again(void) {
  struct pollfd fds[] = {{-1, POLLIN, -1}, {pipe_ends[0], POLLIN, 0}};
  pthread_t writer = start(write_when_awaited, NULL);
  char byte;
  OK(udg_wait_poll(events, 2, fds, 2, UDG_FOREVER));
  CHECK(fds[0].revents == 0 && fds[1].revents == POLLIN && peek(&event) == 0);
  finish(writer);

  OK(udg_post(&event, 0));
  fds[1].revents = 0;
  OK(udg_wait_poll(events, 2, fds, 2, 0));
  CHECK(fds[1].revents == POLLIN && udg_ecb_take(&event));
  CHECK_EQ(read(pipe_ends[0], &byte, 1), 1);
}

static void revents_are_polls(void) {
  int ends[2];
  CHECK_EQ(pipe(ends), 0);
  close(ends[1]);
  struct pollfd fds[] = {{ends[0], POLLIN, 0}, {ends[1], POLLIN, 0}, {pipe_ends[1], POLLOUT, 0}};
  OK(udg_wait_poll(NULL, 0, fds, 3, UDG_FOREVER));
  CHECK(fds[0].revents == POLLHUP && fds[1].revents == POLLNVAL && fds[2].revents == POLLOUT);
  close(ends[0]);
}

static long sleeps_so_far(void) {
  struct rusage usage;
  CHECK_EQ(getrusage(RUSAGE_THREAD, &usage), 0);
  return usage.ru_nvcsw;
}

/* Under ThreadSanitizer the library cuts a sleep into slices of 50 ms, so that handlers can run. */
enum { SLICES = UNDER_TSAN ? 2 : 0 };

static void a_timeout_is_one_sleep(void) {
  struct pollfd input = {pipe_ends[0], POLLIN, -1};
  int64_t began = now();
  long before = sleeps_so_far();
  FAILS(udg_wait_poll(events, 2, &input, 1, 100 * MILLISECOND), ETIMEDOUT);
  CHECK(sleeps_so_far() - before <= 3 + SLICES);
  CHECK(now() - began >= 100 * MILLISECOND && input.revents == 0 && peek(&event) == 0);
}

static int is_asleep(pid_t process) {
  char path[64], state = 0;
  snprintf(path, sizeof path, "/proc/%d/stat", process);
  FILE *file = fopen(path, "r");
  CHECK(file != NULL && fscanf(file, "%*d (%*[^)]) %c", &state) == 1);
  fclose(file);
  return state == 'S';
}

/* The child is stopped for all of its timeout. Were the rest of that served afterwards, it would be
 * asleep again. Where there is only ppoll it may be, for one short slice. */
static void a_stop_does_not_stretch_the_timeout(void) {
  const int64_t timeout = 1000 * MILLISECOND;
  int status;
  pid_t child = fork();
  if (child == 0) {
    struct pollfd input = {pipe_ends[0], POLLIN, 0};
    CHECK_EQ(udg_wait_poll(events, 2, &input, 1, 0), ETIMEDOUT);
    raise(SIGSTOP);
    _exit(udg_wait_poll(events, 2, &input, 1, timeout) != ETIMEDOUT);
  }
  CHECK(waitpid(child, &status, WUNTRACED) == child && kill(child, SIGCONT) == 0);
  AWAIT(is_asleep(child));
  int64_t end = now() + timeout;
  CHECK(kill(child, SIGSTOP) == 0 && waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
  AWAIT(now() > end);
  CHECK_EQ(kill(child, SIGCONT), 0);
  for (int64_t late = now() + timeout / 2; waitpid(child, &status, WNOHANG) == 0; usleep(1000))
    CHECK(now() < late || !is_asleep(child));
  CHECK_EQ(status, 0);
}

static atomic_int signals;

static void post_at_the_third(int signal_number) {
  (void)signal_number;
  if (++signals == 3) udg_post(&event, 5);
}

static void only_a_handler_that_posts_ends_the_wait(void) {
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = post_at_the_third}, NULL);
  pthread_t waiter = start(wait_for_event, NULL);
  for (int sent = 1; sent <= 3; sent++) {
    AWAIT(has_waiter(&event));
    pthread_kill(waiter, SIGUSR1);
    AWAIT(signals == sent);
  }
  finish(waiter);
}

static udg_ecb balls[2];

static void *play(void *side) {
  udg_ecb *mine = side, *theirs = mine == balls ? balls + 1 : balls;
  struct pollfd input = {pipe_ends[0], POLLIN, 0};
  for (int round = 0; round < scaled(2000, 200); round++) {
    OK(udg_wait_poll(&mine, 1, &input, 1, UDG_FOREVER));
    CHECK(udg_ecb_take(mine));
    OK(udg_post(theirs, 0));
  }
  return NULL;
}

/* A child that shared its parent's eventfds would swallow the parent's wake-ups. */
static void no_post_is_missed_in_a_parent_or_its_child(void) {
  int status;
  pid_t child = fork();
  alarm(WATCHDOG_SECONDS);
  pthread_t other = start(play, &balls[1]);
  OK(udg_post(&balls[0], 0));
  play(&balls[0]);
  finish(other);
  if (child == 0) _exit(0);
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

int main(void) {
  CHECK_EQ(pipe(pipe_ends), 0);
  RUN(it_works_when_no_descriptor_can_be_opened);
  RUN(a_post_ends_the_wait);
  RUN(bad_arguments_are_refused);
  RUN(a_descriptor_ends_the_wait_and_the_ecb_is_zero_again);
  RUN(revents_are_polls);
  RUN(a_timeout_is_one_sleep);
  RUN(a_stop_does_not_stretch_the_timeout);
  RUN(only_a_handler_that_posts_ends_the_wait);
  RUN(no_post_is_missed_in_a_parent_or_its_child);
  return 0;
}
