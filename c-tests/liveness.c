/* A live holder is never taken for dead, and a dead one is always noticed. */
#include "check.h"
#include "again.h"
#include "agents.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <spawn.h>
#include <sys/mount.h>

/* Natively it is long enough for the waiter to look for the dead while it waits. */
static int lock_for_a_while(const void *name) { return udg_lock_timed(key_named(name), scaled(25, 1) * MILLISECOND); }

/* Takes the key and the resource of that name. */
static void hold(struct agent *holder, const char *name) { DOES(holder, lock, name), DOES(holder, enq, name); }

static void check_held(struct agent *rival, const char *name) {
  GIVES(rival, try_lock, name, EBUSY);
  GIVES(rival, lock_for_a_while, name, ETIMEDOUT);
  GIVES(rival, enq_use, name, 4);
}

/* The holder is seen to live, and once `end` has ended it, the rival that waits is told so. */
static void check_life_and_death(struct agent *holder, struct agent *rival, void (*end)(struct agent *)) {
  hold(holder, "a");
  check_held(rival, "a");
  begin_waiting(rival, lock, "a");
  CHECK(!rival->has_answered);
  end(holder);
  CHECK_EQ(answer(rival), EOWNERDEAD);
  DOES(rival, enq, "a");
  DOES(rival, unlock, "a"), DOES(rival, deq, "a");
}

/* ---- On overlayfs ---- */

/* The layers lie on a tmpfs, which goes with the namespace. */
static int mount_overlay(const char *place) {
  return unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", "none", MS_REC | MS_PRIVATE, NULL) == 0 &&
         mount("udegi", place, "tmpfs", 0, NULL) == 0 && chdir(place) == 0 && mkdir("lower", 0700) == 0 &&
         mkdir("upper", 0700) == 0 && mkdir("work", 0700) == 0 && mkdir("merged", 0700) == 0 &&
         mount("udegi", "merged", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work") == 0;
}

static void move_to_overlay(void) {
  CHECK(mount_overlay(directory));
  setenv("UDEGI_DIR", path_of("merged"), 1);
}

static void on_overlayfs_a_member_may_close_its_descriptors(void) {
  move_to_overlay();
  struct agent *holder = new_member("k"), *rival = new_member("k");
  hold(holder, "b");
  DOES(holder, close_descriptors, NULL);
  check_held(new_member("k"), "b");
  DOES(rival, close_descriptors, NULL);
  struct agent *child = new_process(holder);
  DOES(child, close_descriptors, NULL);
  check_life_and_death(child, rival, kill_process);
  check_life_and_death(holder, rival, kill_process);
}

static atomic_int spawning, has_attached;

static void *spawn_until_attached(void *unused) {
  for (pid_t child; !has_attached; finish_job(child)) {
    spawning++;
    CHECK_EQ(posix_spawn(&child, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, environ), 0);
  }
  return unused;
}

/* A child has a copy of every descriptor until its exec. The delay only varies where the two meet. */
static int attach_among_spawns(const void *microseconds) {
  pthread_t spawners[] = {start(spawn_until_attached, NULL), start(spawn_until_attached, NULL)};
  AWAIT(spawning >= 2);
  usleep((uintptr_t)microseconds);
  int result = udg_attach("k");
  has_attached = 1;
  return finish(spawners[0]), finish(spawners[1]), result;
}

static void on_overlayfs_other_threads_may_spawn_during_the_attach(void) {
  move_to_overlay();
  for (int round = 0; round < scaled(150, 4); round++) {
    struct agent *holder = new_process(NULL);
    DOES(holder, attach_among_spawns, (void *)(uintptr_t)(round * 37 % 1500));
    DOES(holder, enq, "a");
    struct agent *rival = new_member("k");
    GIVES(rival, enq_use, "a", 4);
    kill_process(holder), kill_process(rival);
  }
}

/* ---- Workers of a server that can no longer open the file ---- */

enum { NOBODY = 65534 };

static int give_up_root(const void *unused) {
  (void)unused;
  /* A change of user cancels the signal. */
  return setgid(NOBODY) || setuid(NOBODY) || prctl(PR_SET_PDEATHSIG, SIGKILL);
}

static int enter_empty_root(const void *unused) {
  (void)unused;
  mkdir(path_of("empty"), 0755);
  return chroot(path_of("empty")) || chdir("/");
}

static void check_workers(errand *confine, int closes_descriptors) {
  struct agent *server = new_member("k"), *outsider = new_member("k");
  DOES(server, lock, NULL), DOES(server, unlock, NULL);
  hold(server, "b");
  DOES(server, confine, NULL);
  if (closes_descriptors) DOES(server, close_descriptors, NULL);
  struct agent *first = new_process(server), *second = new_process(server);
  DOES(first, lock, NULL), DOES(second, lock, NULL);
  if (closes_descriptors) DOES(second, close_descriptors, NULL);
  check_life_and_death(first, second, kill_process);
  check_life_and_death(new_process(second), server, kill_process);
  GIVES(second, try_lock, "b", EBUSY);
  hold(second, "c");
  orphan(second);
  GIVES(outsider, lock, "b", EOWNERDEAD);
  check_held(outsider, "c");
  kill_process(second);
  GIVES(outsider, lock, "c", EOWNERDEAD);
}

static void workers_may_be_forked_after_setuid(void) { check_workers(give_up_root, 0); }
static void workers_may_be_forked_after_chroot(void) { check_workers(enter_empty_root, 0); }
static void workers_may_be_forked_after_setuid_and_closing(void) { check_workers(give_up_root, 1); }
static void workers_may_be_forked_after_chroot_and_closing(void) { check_workers(enter_empty_root, 1); }

/* ---- Threads ---- */

static int become_idle_program(const void *unused) { return (void)unused, run_again("idle"), 0; }
static void exec_in_it(struct agent *thread) { begin(thread, become_idle_program, NULL); }
static void exec_in_another_thread(struct agent *process) { exec_in_it(new_thread(process)); }

/* Linux gives that thread the main one's id first, and so does not mark its robust mutexes. */
static void exec_from_any_thread_is_a_death(void) {
  struct agent *rival = new_member("k");
  for (int way = 0; way < 3; way++) {
    struct agent *process = new_process(NULL), *thread = new_thread(process);
    DOES(way == 0 ? thread : process, attach, "k");
    if (way < 2) check_life_and_death(thread, rival, exec_in_it);
    else check_life_and_death(process, rival, exec_in_another_thread);
    CHECK(!has_ended(process->process));
    kill_process(process);
  }
}

static void a_member_outlives_the_thread_that_attached(void) {
  struct agent *process = new_process(NULL), *thread = new_thread(process);
  DOES(thread, attach, "k");
  DOES(thread, lock, NULL), DOES(thread, unlock, NULL);
  end_thread(thread);
  check_life_and_death(process, new_member("k"), kill_process);
}

static int end_this_thread(const void *unused) { pthread_exit((void *)unused); }

static void a_member_outlives_its_main_thread(void) {
  struct agent *process = new_member("k"), *thread = new_thread(process), *rival = new_member("k");
  hold(process, "b"), hold(thread, "c");
  begin(process, end_this_thread, NULL);
  AWAIT(state_of(process->process) == 'Z');
  GIVES(rival, lock, "b", EOWNERDEAD);
  check_held(rival, "c");
  kill_process(process);
  GIVES(rival, lock, "c", EOWNERDEAD);
}

static pthread_key_t exit_handler;

static void serve_in_the_last_round(void *argument) {
  static _Thread_local int rounds;
  struct agent *agent = argument;
  if (++rounds < PTHREAD_DESTRUCTOR_ITERATIONS) {
    CHECK_EQ(pthread_setspecific(exit_handler, agent), 0);
  } else {
    agent->result = 0, agent->has_answered = 1;
    serve(agent);
  }
}

/* The pthread key is newer than udegi's, so in each round its destructor runs later. */
static int go_to_the_last_round(const void *agent) {
  CHECK_EQ(pthread_key_create(&exit_handler, serve_in_the_last_round), 0);
  CHECK_EQ(pthread_setspecific(exit_handler, agent), 0);
  pthread_exit(NULL);
}

static void others_notice_a_thread_that_locked_in_its_last_destructor(void) {
  struct agent *process = new_member("k"), *rival = new_member("k");
  hold(process, "b");
  for (int is_a_task_before = 0; is_a_task_before < 2; is_a_task_before++) {
    struct agent *thread = new_thread(process);
    if (is_a_task_before) DOES(thread, lock, "a"), DOES(thread, unlock, "a");
    DOES(thread, go_to_the_last_round, thread);
    check_life_and_death(thread, rival, end_thread);
  }
  check_held(rival, "b");
}

/* ---- Refused system calls ---- */

enum { FUTEX_WAITV_CALL = 449 };
static const struct refusal { int call, error; } refusals[] = {
    {SYS_get_robust_list, EPERM}, {FUTEX_WAITV_CALL, ENOSYS}, {SYS_get_robust_list, ENOSYS}, {FUTEX_WAITV_CALL, EPERM}};

static int refuse(const void *argument) {
  const struct refusal *refusal = argument;
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, refusal->call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | refusal->error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}) ||
         syscall(refusal->call, 0, 0, 0, 0, 0) != -1 || errno != refusal->error;
}

/* The later refusals begin only after the attach. */
static void either_side_may_be_refused_a_system_call(void) {
  for (int i = 0; i < 2 * scaled(COUNT(refusals), 2); i++) {
    struct agent *sides[] = {new_process(NULL), new_process(NULL)};
    if (i < 4) DOES(sides[i % 2], refuse, &refusals[i / 2]);
    DOES(sides[0], attach, "k"), DOES(sides[1], attach, "k");
    if (i >= 4) DOES(sides[i % 2], refuse, &refusals[i / 2]);
    check_life_and_death(new_thread(sides[0]), sides[1], end_thread);
    check_life_and_death(sides[0], sides[1], kill_process);
    kill_process(sides[1]);
  }
}

/* ---- The program's own robust mutexes ---- */

static int lock_mutex(const void *mutex) { return pthread_mutex_lock((pthread_mutex_t *)mutex); }
static int unlock_mutex(const void *mutex) { return pthread_mutex_unlock((pthread_mutex_t *)mutex); }

static pthread_mutex_t *new_robust_mutexes(int count) {
  pthread_mutex_t *mutexes = shared_memory(count * sizeof *mutexes);
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  for (int i = 0; i < count; i++) {
    pthread_mutexattr_setprotocol(&attributes, i % 3 ? PTHREAD_PRIO_NONE : PTHREAD_PRIO_INHERIT);
    CHECK_EQ(pthread_mutex_init(&mutexes[i], &attributes), 0);
  }
  return mutexes;
}

/* Two are taken before the thread's first call and two after, and the nearest of each are released. */
static void robust_mutexes_are_reported_as_well(void) {
  struct agent *rival = new_member("k");
  for (int is_thread = 0; is_thread < 2; is_thread++) {
    pthread_mutex_t *mutexes = new_robust_mutexes(4);
    struct agent *process = new_process(NULL), *holder = is_thread ? new_thread(process) : process;
    DOES(holder, lock_mutex, &mutexes[0]), DOES(holder, lock_mutex, &mutexes[1]);
    DOES(holder, attach, "k");
    DOES(holder, enq, "b");
    DOES(holder, lock_mutex, &mutexes[2]), DOES(holder, lock_mutex, &mutexes[3]);
    DOES(holder, deq, "b");
    DOES(holder, unlock_mutex, &mutexes[1]), DOES(holder, unlock_mutex, &mutexes[2]);
    check_life_and_death(holder, rival, is_thread ? end_thread : kill_process);
    for (int i = 0; i < 4; i++) CHECK_EQ(pthread_mutex_lock(&mutexes[i]), i % 3 ? 0 : EOWNERDEAD);
  }
}

/* ---- Ids and files that mean something else ---- */

static int new_pid_namespace(const void *unused) { return (void)unused, unshare(CLONE_NEWPID); }

static struct agent *new_contained_member(void) {
  struct agent *container = new_process(NULL);
  DOES(container, new_pid_namespace, NULL);
  struct agent *member = new_process(container);
  GIVES(member, tell_thread_id, NULL, 1);
  DOES(member, attach, "k");
  return member;
}

static void either_side_may_be_in_another_pid_namespace(void) {
  struct agent *outside = new_member("k"), *inside = new_contained_member();
  check_life_and_death(new_contained_member(), outside, kill_process);
  check_life_and_death(new_contained_member(), inside, kill_process);
  check_life_and_death(outside, inside, kill_process);
}

static void in_a_copy_of_the_file_every_holder_is_dead(void) {
  char original[512];
  struct agent *holder = new_member("k");
  hold(holder, "a"), hold(new_thread(holder), "b");
  strcpy(original, path_of("k"));
  copy_file(original, path_of("copy"));
  struct agent *heir = new_member("copy");
  GIVES(heir, lock, "a", EOWNERDEAD);
  GIVES(heir, lock, "b", EOWNERDEAD);
  DOES(heir, enq, "a");
  check_held(new_member("k"), "a");
}

static void try_to_mount(void) { _exit(!mount_overlay("/tmp")); }
static void try_to_confine(void) { _exit(chroot("/") || give_up_root(NULL)); }
static void try_to_filter(void) { _exit(refuse(refusals)); }
static void try_to_unshare(void) { _exit(new_pid_namespace(NULL) != 0); }

static int has_skipped;

static int can(void (*attempt)(void), const char *otherwise) {
  if (status_of(start_job(attempt)) == 0) return 1;
  return puts(otherwise), fflush(stdout), has_skipped = 1, 0;
}

int main(int argc, char **argv) {
  (void)argv;
  if (argc > 1) prctl(PR_SET_PDEATHSIG, SIGKILL), idle();
  if (can(try_to_mount, "no overlayfs can be mounted here")) {
    RUN_FRESH(on_overlayfs_a_member_may_close_its_descriptors);
    RUN_FRESH(on_overlayfs_other_threads_may_spawn_during_the_attach);
  }
  if (can(try_to_confine, "setuid or chroot is refused here")) {
    if (interlock_is_native()) RUN_FRESH(workers_may_be_forked_after_setuid);
    if (interlock_is_native()) RUN_FRESH(workers_may_be_forked_after_chroot);
    RUN_FRESH(workers_may_be_forked_after_setuid_and_closing);
    if (interlock_is_native()) RUN_FRESH(workers_may_be_forked_after_chroot_and_closing);
  }
  RUN_FRESH(exec_from_any_thread_is_a_death);
  RUN_FRESH(a_member_outlives_the_thread_that_attached);
  RUN_FRESH(a_member_outlives_its_main_thread);
  RUN_FRESH(others_notice_a_thread_that_locked_in_its_last_destructor);
  if (can(try_to_filter, "there are no seccomp filters here")) RUN_FRESH(either_side_may_be_refused_a_system_call);
  RUN_FRESH(robust_mutexes_are_reported_as_well);
  if (can(try_to_unshare, "no PID namespace can be made here")) RUN_FRESH(either_side_may_be_in_another_pid_namespace);
  RUN_FRESH(in_a_copy_of_the_file_every_holder_is_dead);
  return has_skipped ? SKIPPED : 0;
}
