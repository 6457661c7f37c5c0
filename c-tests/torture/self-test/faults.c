/* A library to preload, which gives udegi the one fault that TORTURE_FAULT names. */
#include "../../check.h"
#include <dlfcn.h>
#include <stdbool.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

static bool is(const char *fault) { return strcmp(getenv("TORTURE_FAULT"), fault) == 0; }

/* Spoils the result of a request for a key. */
static int spoil(udg_key *key, int result) {
  static udg_key *_Atomic last_inherited;
  udg_key *same = key;
  if (result == EDEADLK) {
    while (is("missed-cycle")) pause();
    while (is("livelock")) continue;
  }
  if (result == EOWNERDEAD) last_inherited = key;
  if (result == EOWNERDEAD && is("untold-death")) return 0;
  if (result == 0 && is("death-told-twice") && atomic_compare_exchange_strong(&last_inherited, &same, NULL))
    return EOWNERDEAD;
  return result;
}

int udg_lock_timed(udg_key *key, int64_t timeout) {
  if (is("writer-shares")) return udg_lock_shared(key, timeout);
  if (is("false-cycle") && udg_key_waiters(key) > 0) return EDEADLK;
  if (is("early-timeout") && timeout > 0 && timeout < 1000 * MILLISECOND) timeout /= 100;
  return spoil(key, REAL(udg_lock_timed)(key, timeout));
}

int udg_trylock(udg_key *key) {
  int result = REAL(udg_trylock)(key);
  return result == EBUSY && is("try-in-cycle") ? EDEADLK : result;
}

int udg_unlock(udg_key *key) {
  int result = REAL(udg_unlock)(key);
  if (result == EPERM && is("crash")) raise(SIGKILL);
  return is("stranger-unlocks") ? 0 : result;
}

/* Only a task forks from a thread other than the main one. */
pid_t fork(void) {
  bool by_task = gettid() != getpid();
  pid_t child = REAL(fork)();
  if (child == 0 && by_task && is("crash-in-child")) raise(SIGKILL);
  return child;
}

int udg_enq(const udg_resource *list, size_t n, int64_t timeout) {
  udg_resource shared = *list;
  shared.mode = UDG_SHARED;
  return REAL(udg_enq)(is("enq-shares") && n == 1 ? &shared : list, n, timeout);
}

int udg_enq_ret(const udg_resource *resource, uint32_t ret, int *code) {
  int result = REAL(udg_enq_ret)(resource, ret, code);
  if (is(ret == UDG_RET_CHNG ? "chng-code" : "enq-code")) *code = 8;
  if (ret == UDG_RET_CHNG && is("enq-shares")) *code = 0;
  return result;
}

int udg_cond_wait(udg_cond *cond, udg_key *key, int64_t timeout) {
  return is("false-cycle-on-return") && timeout != 0 ? EDEADLK : REAL(udg_cond_wait)(cond, key, timeout);
}

int udg_cond_broadcast(udg_cond *cond) { return is("lost-broadcast") ? 0 : REAL(udg_cond_broadcast)(cond); }

int udg_sem_apply(const udg_sem_step *steps, size_t n, int64_t timeout) {
  if (n != 1 || steps->delta > 0 || !is("no-floor")) return REAL(udg_sem_apply)(steps, n, timeout);
  return REAL(udg_sem_apply)(&(udg_sem_step){steps->sem, steps->delta, UDG_NO_FLOOR}, 1, timeout);
}

int64_t udg_sem_value(const udg_sem *sem) {
  int64_t value = REAL(udg_sem_value)(sem);
  return value - (is("pool-loses-unit") && value == 3) - (is("pump-loses-unit") && value != 3);
}

int udg_post(udg_ecb *ecb, uint32_t code) {
  if (code == 0 && is("lost-post")) return 0;
  return REAL(udg_post)(ecb, code != 0 && is("post-code") ? code ^ 1 : code);
}

int udg_wait_list(udg_ecb *const *list, size_t n, size_t count, int64_t timeout) {
  return REAL(udg_wait_list)(list, n, count - is("short-count"), timeout);
}

int udg_timer_start(udg_ecb *ecb, uint32_t code, int64_t delay, int64_t period, udg_timer *out) {
  if (is("early-timer")) return udg_post(ecb, code);
  return REAL(udg_timer_start)(ecb, code + is("timer-code"), delay, period, out);
}

int udg_fork_with(uint32_t (*run)(void *), void *arg, udg_ecb *done, const udg_fork_attr *attr) {
  if (is("task-never-starts")) return 0;
  if (is("task-code")) return udg_post(done, UDG_TASK_ABENDED);
  return REAL(udg_fork_with)(run, arg, done, attr);
}
