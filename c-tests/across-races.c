/* Deaths that nobody has noticed yet, stopped processes and forks, in a shared kernel. */
#include "check.h"
#include "jobs.h"

#include <sys/resource.h>

static struct area {
  udg_key key, other;
  udg_sem sem, twin;
  udg_ecb ready;
  atomic_int rounds, quit;
} *area;

static void attach(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
}

static void stay(void) {
  OK(udg_post(&area->ready, 0));
  idle();
}

static pid_t start_and_await(void (*body)(void)) {
  pid_t job = start_job(body);
  OK(udg_wait(&area->ready));
  area->ready = 0;
  return job;
}

static void stop_here(int signal_number) { (void)signal_number, raise(SIGSTOP); }

/* Stops a job of one thread. A software interlock masks the signal, and the native one shows. */
static void stop_outside_the_kernel(pid_t job) {
  for (;;) {
    CHECK_EQ(kill(job, SIGUSR1), 0);
    CHECK(WIFSTOPPED(status_of(job)));
    if (!a_lock_is_held()) return;
    CHECK_EQ(kill(job, SIGCONT), 0);
    nanosleep(&(struct timespec){0, 50000}, NULL);
  }
}

/* Lets the time pass within which a death must come to count, without a call that could notice it. */
static void let_50_ms_pass(void) { nanosleep(&(struct timespec){0, 50 * MILLISECOND}, NULL); }

static void hold_one_and_want_the_other(void) {
  OK(udg_lock(&area->other));
  OK(udg_lock(&area->key));
}

static void a_dead_task_closes_no_cycle(void) {
  attach();
  OK(udg_lock(&area->key));
  pid_t job = start_job(hold_one_and_want_the_other);
  AWAIT(udg_key_waiters(&area->key) == 1);
  kill_job(job);
  CHECK_EQ(udg_lock(&area->other), EOWNERDEAD);
}

static void write_key(void) { OK(udg_lock(&area->key)); }

static void *hold_other_and_read(void *unused) {
  OK(udg_lock(&area->other));
  OK(udg_lock_shared(&area->key, UDG_FOREVER));
  OK(udg_unlock_all((udg_key *[]){&area->key, &area->other}, 2));
  return unused;
}

/* Only the dead writer stands between the two readers. */
static void a_dead_writer_in_a_queue_closes_no_cycle(void) {
  attach();
  for (int round = 0; round < scaled(10, 2); round++) {
    OK(udg_lock_shared(&area->key, UDG_FOREVER));
    pid_t writer = start_job(write_key);
    AWAIT(udg_key_waiters(&area->key) == 1);
    pthread_t reader = start(hold_other_and_read, NULL);
    AWAIT(udg_key_waiters(&area->key) == 2);
    kill_job(writer);
    OK(udg_lock(&area->other));
    finish(reader);
    OK(udg_unlock_all((udg_key *[]){&area->key, &area->other}, 2));
  }
}

static void want_five(void) { OK(udg_sem_apply(&(udg_sem_step){&area->sem, -5, 0}, 1, UDG_FOREVER)); }

static void a_dead_waiter_holds_back_no_try(void) {
  attach();
  udg_sem_step one = {&area->sem, -1, 0};
  OK(udg_sem_init(&area->sem, 1, &(udg_sem_attr){.queue = UDG_QUEUE_FIFO}));
  pid_t job = start_job(want_five);
  AWAIT(udg_sem_waiters(&area->sem) == 1);
  CHECK_EQ(udg_sem_apply(&one, 1, 0), ETIMEDOUT);
  kill_job(job);
  let_50_ms_pass();
  OK(udg_sem_apply(&one, 1, 0));
}

static void want_one(void) { pass_p(&area->sem); }

static void a_waiter_that_died_awake_is_given_nothing(void) {
  attach();
  pid_t first = start_job(want_one);
  AWAIT(udg_sem_waiters(&area->sem) == 1);
  pid_t second = start_job(want_one);
  AWAIT(udg_sem_waiters(&area->sem) == 2);
  /* The first one's death wakes the second, which never gets back to sleep. */
  stop_outside_the_kernel(second);
  kill_job(first);
  AWAIT(udg_sem_waiters(&area->sem) == 1);
  kill_job(second);
  let_50_ms_pass();
  OK(udg_v(&area->sem));
  CHECK_EQ(udg_sem_value(&area->sem), 1);
}

static void enq_file(uint32_t mode) {
  udg_resource file = resource("file", mode);
  OK(udg_enq(&file, 1, UDG_FOREVER));
}

static void own_file(void) { enq_file(UDG_EXCLUSIVE), stay(); }
static void share_file(void) { enq_file(UDG_SHARED); }

static void a_stopped_waiter_keeps_no_death_from_the_next(void) {
  attach();
  pid_t holder = start_and_await(own_file), first = start_job(share_file);
  AWAIT(waiting_tasks() == 1);
  pid_t second = start_job(share_file);
  AWAIT(waiting_tasks() == 2);
  let_50_ms_pass();
  stop_outside_the_kernel(first);
  kill_job(holder);
  finish_job(second);
  kill_job(first);
}

static void share_key(void) { OK(udg_lock_shared(&area->key, UDG_FOREVER)), stay(); }

static void *write_after_a_death(void *unused) {
  int result = udg_lock(&area->key);
  CHECK(result == 0 || result == EOWNERDEAD);
  OK(udg_unlock(&area->key));
  return unused;
}

static void read_until_told(void) {
  for (; !area->quit; area->rounds++) {
    int result = udg_lock_shared(&area->key, UDG_FOREVER);
    CHECK(result == 0 || result == EOWNERDEAD);
    OK(udg_unlock(&area->key));
  }
  idle();
}

static long switches(void) {
  struct rusage usage;
  CHECK_EQ(getrusage(RUSAGE_SELF, &usage), 0);
  return usage.ru_nvcsw;
}

/* The busy reader is often stopped where nobody can tell whether the key's count includes it. */
static void a_writer_sleeps_while_a_stopped_reader_is_in_doubt(void) {
  attach();
  for (int round = 0; round < scaled(12, 1); round++) {
    area->quit = area->rounds = 0;
    pid_t doomed = start_and_await(share_key), busy = start_job(read_until_told);
    AWAIT(area->rounds > 100);
    stop_outside_the_kernel(busy);
    pthread_t writer = start(write_after_a_death, NULL);
    AWAIT(udg_key_waiters(&area->key) == 1);
    kill_job(doomed);
    long before = switches();
    int64_t began = now();
    let_50_ms_pass();
    CHECK(switches() - before < 20 + (now() - began) / MILLISECOND);
    area->quit = 1;
    CHECK_EQ(kill(busy, SIGCONT), 0);
    finish(writer);
    kill_job(busy);
  }
}

static void hold_key_and_stay(void) { OK(udg_lock(&area->key)), stay(); }

static void try_without_descriptors(void) {
  for (int descriptor = 3; descriptor < 256; descriptor++) close(descriptor);
  CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}), 0);
  OK(udg_post(&area->ready, 0));
  for (;;) udg_key_waiters(&area->other);
}

static void a_member_that_cannot_ask_linux_leaves_it_to_the_others(void) {
  attach();
  pid_t blind = start_and_await(try_without_descriptors);
  for (int round = 0; round < 3; round++) {
    kill_job(start_and_await(hold_key_and_stay));
    CHECK_EQ(udg_lock_timed(&area->key, 500 * MILLISECOND), EOWNERDEAD);
    OK(udg_unlock(&area->key));
  }
  kill_job(blind);
}

/* Under a software interlock the moment is left to chance. */
static void kill_inside(pid_t job, int (*is_inside)(void)) {
  stop_inside(job, is_inside, scaled(INT_MAX, 1));
  kill_job(job);
}

static void step_for_ever(void) {
  udg_sem_step steps[] = {{&area->sem, 1, UDG_NO_CEILING}, {&area->twin, 1, UDG_NO_CEILING}};
  OK(udg_post(&area->ready, 0));
  for (;;) OK(udg_sem_apply(steps, 2, UDG_FOREVER));
}

static void a_roll_back_undoes_no_later_init(void) {
  attach();
  kill_inside(start_and_await(step_for_ever), a_change_is_half_made);
  OK(udg_sem_init(&area->sem, -7, NULL));
  AWAIT(tasks() == 1);
  CHECK_EQ(udg_sem_value(&area->sem), -7);
}

static void hold_things(void) {
  attach();
  OK(udg_lock(&area->key));
  enq_file(UDG_EXCLUSIVE);
  start(lock_and_unlock, &area->key);
  AWAIT(udg_key_waiters(&area->key) == 1);
  area->rounds = 42;
}

static void a_kernel_outlasts_all_its_members(void) {
  finish_job(start_job(hold_things));
  attach();
  CHECK_EQ(area->rounds, 42);
  CHECK_EQ(udg_lock(&area->key), EOWNERDEAD);
  enq_file(UDG_EXCLUSIVE);
  CHECK_EQ(tasks(), 1);
}

static void attach_and_leave_a_child(void) {
  int joined[2];
  char byte;
  OK(udg_attach("k"));
  CHECK_EQ(pipe(joined), 0);
  if (fork() == 0) {
    close(joined[1]);
    _exit(read(3, &byte, 1) != 0);
  }
  close(joined[1]);
  CHECK_EQ(read(joined[0], &byte, 1), 0);
}

static void a_child_is_a_member_before_its_first_call(void) {
  int leash[2];
  CHECK_EQ(pipe(leash), 0);
  pid_t parent = fork();
  if (parent == 0) close(leash[1]), dup2(leash[0], 3), attach_and_leave_a_child(), _exit(0);
  finish_job(parent);
  struct flock members = {.l_type = F_WRLCK};
  CHECK_EQ(fcntl(open(path_of("k"), O_RDONLY), F_OFD_GETLK, &members), 0);
  CHECK_EQ(members.l_type, F_RDLCK);
}

static udg_ecb own_ecb;

static void wait_on_own_ecb(void) {
  udg_ecb *list = &own_ecb;
  CHECK_EQ(udg_wait_list(&list, 1, 1, MILLISECOND), ETIMEDOUT);
  CHECK_EQ(own_ecb, 0);
}

static void a_childs_own_ecb_has_lost_the_parents_waiter(void) {
  attach();
  pthread_t waiter = start(wait_for_ecb, &own_ecb);
  AWAIT(has_waiter(&own_ecb));
  finish_job(start_job(wait_on_own_ecb));
  OK(udg_post(&own_ecb, 0));
  finish(waiter);
}

static udg_key own_key;

static void *read_own_key(void *unused) {
  for (; !area->quit; area->rounds++) {
    OK(udg_lock_shared(&own_key, UDG_FOREVER));
    OK(udg_unlock(&own_key));
  }
  return unused;
}

static void write_own_key(void) {
  int result = udg_trylock(&own_key);
  CHECK(result == 0 || result == EOWNERDEAD);
}

static void a_child_can_write_a_key_that_another_thread_was_reading(void) {
  attach();
  pthread_t reader = start(read_own_key, NULL);
  AWAIT(area->rounds > 0);
  for (int round = 0; round < scaled(300, 10); round++) finish_job(start_job(write_own_key));
  area->quit = 1;
  finish(reader);
}

int main(void) {
  signal(SIGUSR1, stop_here);
  RUN_FRESH(a_dead_task_closes_no_cycle);
  RUN_FRESH(a_dead_writer_in_a_queue_closes_no_cycle);
  RUN_FRESH(a_dead_waiter_holds_back_no_try);
  RUN_FRESH(a_waiter_that_died_awake_is_given_nothing);
  RUN_FRESH(a_stopped_waiter_keeps_no_death_from_the_next);
  RUN_FRESH(a_writer_sleeps_while_a_stopped_reader_is_in_doubt);
  RUN_FRESH(a_member_that_cannot_ask_linux_leaves_it_to_the_others);
  RUN_FRESH(a_roll_back_undoes_no_later_init);
  RUN_FRESH(a_kernel_outlasts_all_its_members);
  RUN_FRESH(a_child_is_a_member_before_its_first_call);
  RUN_FRESH(a_childs_own_ecb_has_lost_the_parents_waiter);
  RUN_FRESH(a_child_can_write_a_key_that_another_thread_was_reading);
}
