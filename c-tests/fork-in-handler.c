/* fork works in a signal handler that has interrupted udegi. */
#include "check.h"
#include "each-kernel.h"

static struct area {
  udg_key key;
  atomic_int writers, bystander_rounds;
} *area;

static atomic_int forks, rounds, stop;
static volatile sig_atomic_t is_the_child;

static void fork_and_reap(int signal_number) {
  int interrupted = errno;
  pid_t child = fork();
  (void)signal_number;
  CHECK(child >= 0);
  if (child == 0) {
    /* The interrupted call of a member belongs to the parent. */
    if (kernel_is_shared) _exit(0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    is_the_child = 1;
  } else {
    finish_job(child);
    forks++;
  }
  errno = interrupted;
}

static void pass_resource(const char *rname) {
  udg_resource file = (kernel_is_shared ? resource : own_resource)(rname, UDG_EXCLUSIVE);
  OK(udg_enq(&file, 1, UDG_FOREVER));
  OK(udg_deq(&file, 1));
}

static void work_one_round(void) {
  pass_resource("payroll");
  int result = udg_lock(&area->key);
  if (result == EOWNERDEAD && is_the_child)
    area->writers = 0;
  else
    CHECK_EQ(result, 0);
  CHECK_EQ(area->writers++, 0);
  area->writers--;
  OK(udg_unlock(&area->key));
}

static void *be_interrupted(void *unused) {
  while (!stop && !is_the_child) work_one_round(), rounds++;
  if (!is_the_child) return unused;
  for (int i = 0; i < 10; i++) work_one_round();
  CHECK_EQ(udg_key_waiters(&area->key), 0);
  _exit(0);
}

static void *compete(void *unused) {
  while (!stop) work_one_round();
  return unused;
}

/* Each signal comes once the thread, and the bystander if there is one, have moved on. */
static void interrupt_with_forks(int with_a_rival) {
  CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = fork_and_reap}, NULL), 0);
  stop = 0;
  pthread_t worker = start(be_interrupted, NULL), rival = with_a_rival ? start(compete, NULL) : worker;
  for (int i = scaled(25, 6); i > 0; i--) {
    int forked = forks, worked = rounds, passed = area->bystander_rounds;
    AWAIT(rounds > worked && (!kernel_is_shared || area->bystander_rounds > passed));
    CHECK_EQ(pthread_kill(worker, SIGUSR1), 0);
    AWAIT(forks > forked);
  }
  stop = 1;
  finish(worker);
  if (with_a_rival) finish(rival);
}

static void interrupt_alone_and_under_contention(void) {
  interrupt_with_forks(0);
  for (udg_queue queue = UDG_QUEUE_ANY; queue <= UDG_QUEUE_PRIORITY; queue++) {
    OK(udg_key_init(&area->key, &(udg_key_attr){.queue = queue, .level = queue}));
    interrupt_with_forks(1);
  }
}

static void the_child_of_a_private_kernel_returns_from_the_handler_and_works_on(void) {
  area = objects(sizeof *area);
  interrupt_alone_and_under_contention();
}

static void stand_by(void) {
  for (;; area->bystander_rounds++) pass_resource("unrelated"), nanosleep(&(struct timespec){0, 50000}, NULL);
}

static void a_member_that_forks_in_a_handler_holds_up_no_other(void) {
  area = objects(sizeof *area);
  pid_t bystander = start_job(stand_by);
  interrupt_alone_and_under_contention();
  kill_job(bystander);
}

int main(void) {
  RUN_FRESH(the_child_of_a_private_kernel_returns_from_the_handler_and_works_on);
  RUN_ATTACHED(a_member_that_forks_in_a_handler_holds_up_no_other);
}
