/* Everything works under a seccomp filter that refuses all but the system calls that
 * docs/embedding.md lists as needed. */
#include "check.h"
#include "jobs.h"
#include "tour.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>

static const int always[] = {
    SYS_futex, SYS_mmap, SYS_mprotect, SYS_munmap, SYS_brk, SYS_gettid, SYS_getpid, SYS_rt_sigprocmask,
    SYS_clock_gettime, SYS_clock_nanosleep,
    /* For udg_dump and udg_wait_poll. */
    SYS_write, SYS_ppoll,
    /* For libc's threads, and the watchdog. */
    SYS_clone, SYS_rt_sigaction, SYS_rt_sigreturn, SYS_exit, SYS_exit_group,
#ifdef SYS_rseq
    SYS_rseq,
#endif
};

static const int when_attached[] = {
    SYS_openat, SYS_close, SYS_fcntl, SYS_newfstatat, SYS_fstat, SYS_pread64, SYS_pwrite64,
    SYS_ftruncate, SYS_fchmod, SYS_linkat, SYS_geteuid, SYS_unlinkat, SYS_mkdirat,
#ifdef SYS_unlink
    SYS_unlink, SYS_mkdir,
#endif
};

static int refusal;
static struct sock_filter rules[128];
static unsigned short rule_count;

static void answer(int call, unsigned verdict) {
  rules[rule_count++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1);
  rules[rule_count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, verdict);
}

static void enter_sandbox(int attached) {
  rules[rule_count++] = (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr));
  for (size_t i = 0; i < COUNT(always); i++) answer(always[i], SECCOMP_RET_ALLOW);
  for (size_t i = 0; attached && i < COUNT(when_attached); i++) answer(when_attached[i], SECCOMP_RET_ALLOW);
#ifdef SYS_clone3
  /* libc falls back on clone after this answer alone. */
  answer(SYS_clone3, SECCOMP_RET_ERRNO | ENOSYS);
#endif
  rules[rule_count++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | refusal);
  CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){rule_count, rules}), 0);
  CHECK(sched_yield() == -1 && errno == refusal);
  if (attached) OK(udg_attach("sandboxed"));
}

static void a_private_kernel_works(void) { enter_sandbox(0), take_the_tour(); }
static void an_attached_kernel_works(void) { enter_sandbox(1), take_the_tour(); }

static void the_sandbox_may_close_on_a_running_kernel(void) {
  take_the_tour();
  enter_sandbox(0);
  take_the_tour();
}

static atomic_int *step;

static void hold_for_ever(void) {
  enter_sandbox(1);
  OK(udg_lock(common("key", sizeof(udg_key))));
  *step = 1;
  AWAIT(0);
}

static void inherit(void) {
  enter_sandbox(1);
  udg_key *key = common("key", sizeof *key);
  FAILS(udg_lock_timed(key, 30 * MILLISECOND), ETIMEDOUT);
  *step = 2;
  FAILS(udg_lock(key), EOWNERDEAD);
}

static void the_living_are_told_from_the_dead(void) {
  step = mmap(NULL, sizeof *step, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  pid_t holder = start_job(hold_for_ever);
  AWAIT(*step == 1);
  pid_t heir = start_job(inherit);
  AWAIT(*step == 2);
  kill_job(holder);
  finish_job(heir);
}

int main(void) {
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, NULL) != -1 || errno != EFAULT) {
    puts("there are no seccomp filters here");
    return SKIPPED;
  }
  CHECK((tour_output = open("/dev/null", O_WRONLY)) >= 0);
  for (int i = 0; i < 2; i++) {
    refusal = i ? EPERM : ENOSYS;
    RUN_FRESH(a_private_kernel_works);
    RUN_FRESH(an_attached_kernel_works);
    RUN_FRESH(the_sandbox_may_close_on_a_running_kernel);
    RUN_FRESH(the_living_are_told_from_the_dead);
  }
}
