/* The ways in which one task can hand data to another, and some that only look like it. */
#ifndef PAIRS_H
#define PAIRS_H

static long data;
__attribute__((noinline)) static void touch(void) { data++; }

/* Flags put the threads in sequence. They are relaxed, so to ThreadSanitizer they order nothing. */
static atomic_int prepared, waiting, visited, given, finished;
static void raise_flag(atomic_int *flag) { atomic_store_explicit(flag, 1, memory_order_relaxed); }
static void await_flag(atomic_int *flag) { AWAIT(atomic_load_explicit(flag, memory_order_relaxed)); }

static udg_key key, other_key, recursive, *const both[] = {&key, &other_key};
static udg_cond cond;
static udg_ecb ecb, other_ecb, *const ecbs[] = {&other_ecb, &ecb};
static udg_sem sem, other_sem;
static uint32_t flows = 2;
static udg_requests *queue, *bounded;
static udg_softmutex *softmutex;
static udg_snapshot *snapshot;
static udg_lattice *lattice;
static udg_renaming *renaming;
static const udg_resource alone = {"TEST", "a", 1, UDG_EXCLUSIVE, UDG_SCOPE_STEP},
                          shared = {"TEST  ", "a", 1, UDG_SHARED, UDG_SCOPE_STEP},
                          another = {"TEST", "b", 1, UDG_EXCLUSIVE, UDG_SCOPE_STEP};

static void lock(void) { OK(udg_lock(&key)); }
static void unlock(void) { OK(udg_unlock(&key)); }
static void try_lock(void) { AWAIT(udg_trylock(&key) == 0); }
static void lock_timed(void) { AWAIT(udg_lock_timed(&key, MILLISECOND) == 0); }
static void lock_shared(void) { OK(udg_lock_shared(&key, UDG_FOREVER)); }
static void lock_shared_later(void) { await_flag(&given), lock_shared(); }
static void lock_other_later(void) { await_flag(&given), OK(udg_lock(&other_key)); }
static void lock_all(void) { OK(udg_lock_all(both, 2, UDG_FOREVER)); }
static void unlock_all(void) { OK(udg_unlock_all(both, 2)); }
static void lock_recursive(void) { OK(udg_lock(&recursive)); }
static void lock_twice(void) { lock_recursive(), lock_recursive(), OK(udg_unlock(&recursive)); }
static void unlock_recursive(void) { OK(udg_unlock(&recursive)); }
static void inherit(void) { CHECK_EQ(udg_lock(&key), EOWNERDEAD); }
static void inherit_all(void) { CHECK_EQ(udg_lock_all(both, 2, UDG_FOREVER), EOWNERDEAD); }
static void outlive_reader(void) { CHECK(udg_lock(&key) % EOWNERDEAD == 0); }
static void destroy(void) { AWAIT(udg_key_destroy(&key) == 0); }
static void unlock_and_retake(void) { unlock(), lock(); }
static void fail_to_lock(void) { await_flag(&given), CHECK_EQ(udg_trylock(&key), EBUSY); }

static void wait_cond(void) { lock(), raise_flag(&waiting), OK(udg_cond_wait(&cond, &key, UDG_FOREVER)); }
static void hold_past_a_timeout(void) { await_flag(&waiting), lock(), raise_flag(&visited), unlock(); }
static void time_out(void) {
  lock(), raise_flag(&waiting);
  while (!atomic_load_explicit(&visited, memory_order_relaxed))
    CHECK_EQ(udg_cond_wait(&cond, &key, MILLISECOND), ETIMEDOUT);
}
static void broadcast(void) { await_flag(&waiting), lock(), unlock(), OK(udg_cond_broadcast(&cond)); }
static void wait_until_signalled(void) { OK(udg_cond_wait(&cond, &key, UDG_FOREVER)); }
static void lock_and_signal(void) { lock(), OK(udg_cond_signal(&cond)), unlock(); }

static void post(void) { OK(udg_post(&ecb, 0)); }
static void post_by_hand(void) { __atomic_store_n(&ecb, UDG_ECB_POSTED, __ATOMIC_RELEASE); }
static void post_other(void) { OK(udg_post(&other_ecb, 0)); }
static void start_timer(void) { OK(udg_timer_start(&ecb, 0, 1000, 0, NULL)); }
static void wait_ecb(void) { OK(udg_wait(&ecb)); }
static void wait_later(void) { await_flag(&given), wait_ecb(); }
static void wait_list(void) { OK(udg_wait_list(ecbs, 2, 1, UDG_FOREVER)); }
static void wait_poll(void) { OK(udg_wait_poll(ecbs, 2, &(struct pollfd){.fd = -1}, 1, UDG_FOREVER)); }
static void take_ecb(void) { AWAIT(udg_ecb_take(&ecb)); }
static void test_bit(void) { AWAIT(peek(&ecb) & UDG_ECB_POSTED); }

static void p(void) { OK(udg_p(&sem)); }
static void v(void) { OK(udg_v(&sem)); }
static void v_later(void) { await_flag(&given), v(); }
static void p_later(void) { await_flag(&given), p(); }
static void v_twice(void) { v(), v(); }
static void p_bar(void) { OK(udg_p_bar(&sem)); }
static void v_bar(void) { OK(udg_v_bar(&sem)); }
static void step_both(int64_t delta, int64_t bound) {
  OK(udg_sem_apply((udg_sem_step[]){{&other_sem, delta, bound}, {&sem, delta, bound}}, 2, UDG_FOREVER));
}
static void raise_both(void) { step_both(1, UDG_NO_CEILING); }
static void lower_both(void) { step_both(-1, 0); }
static void see_value(void) { AWAIT(udg_sem_value(&sem) == 1); }

static int ret(int (*call)(const udg_resource *, uint32_t, int *), uint32_t form) {
  int code;
  OK(call(&alone, form, &code));
  return code;
}
static void enq(void) { OK(udg_enq(&alone, 1, UDG_FOREVER)); }
static void enq_shared(void) { OK(udg_enq(&shared, 1, UDG_FOREVER)); }
static void enq_shared_later(void) { await_flag(&given), enq_shared(); }
static void enq_another_later(void) { await_flag(&given), OK(udg_enq(&another, 1, UDG_FOREVER)); }
static void enq_use(void) { AWAIT(ret(udg_enq_ret, UDG_RET_USE) == 0); }
static void enq_have(void) { CHECK_EQ(ret(udg_enq_ret, UDG_RET_HAVE), 0); }
static void enq_change(void) {
  enq_shared();
  AWAIT(ret(udg_enq_ret, UDG_RET_CHNG) == 0);
}
static void deq(void) { OK(udg_deq(&alone, 1)); }
static void deq_have(void) { CHECK_EQ(ret(udg_deq_ret, UDG_RET_HAVE), 0); }

static void join(void) { OK(udg_join(&flows, &(int){0})); }
static void join_last(void) { await_flag(&given), join(); }

static void *item;
static void put(void) { OK(udg_requests_put(queue, NULL, 0, 0)); }
static void take(void) { OK(udg_requests_take(queue, &item, UDG_FOREVER)); }
static void close_queue(void) { OK(udg_requests_close(queue)); }
static void find_closed(void) { CHECK_EQ(udg_requests_take(queue, &item, UDG_FOREVER), EPIPE); }
static void watch(void) { OK(udg_requests_watch(queue, &ecb)); }
static void fill(void) { OK(udg_requests_put(bounded, NULL, 0, UDG_FOREVER)); }
static void make_room(void) { OK(udg_requests_take(bounded, &item, 0)); }

static void enter_first(void) { OK(udg_softmutex_enter(softmutex, 0)); }
static void leave_first(void) { OK(udg_softmutex_leave(softmutex, 0)); }
static void enter_second(void) { OK(udg_softmutex_enter(softmutex, 1)); }

static void update(void) { OK(udg_snapshot_update(snapshot, 0, 1)); }
static void scan(void) {
  uint64_t values[2];
  AWAIT(udg_snapshot_scan(snapshot, 1, values) == 0 && values[0] == 1);
}
static void agree_first(void) { OK(udg_lattice_agree(lattice, 0, &(uint64_t){1})); }
static void agree_second(void) { await_flag(&given), OK(udg_lattice_agree(lattice, 1, &(uint64_t){2})); }
static void rename_first(void) { OK(udg_renaming_rename(renaming, 0, 1, &(uint64_t){0})); }
static void rename_second(void) { await_flag(&given), OK(udg_renaming_rename(renaming, 1, 2, &(uint64_t){0})); }

/* One task prepares, writes and gives; with no `give`, it ends instead. The other gets and writes. */
struct pair {
  const char *name;
  void (*prepare)(void), (*give)(void), (*get)(void);
};
#define PAIR(prepare, give, get) {#prepare ", " #give ", " #get, prepare, give, get}

static const struct pair ordered[] = {
    PAIR(lock, unlock, lock),
    PAIR(try_lock, unlock, try_lock),
    PAIR(lock_timed, unlock, lock_timed),
    PAIR(lock, unlock, lock_shared),
    PAIR(lock_shared, unlock, lock),
    PAIR(lock_all, unlock_all, lock),
    PAIR(lock_shared, unlock, lock_all),
    PAIR(lock_twice, unlock_recursive, lock_recursive),
    PAIR(lock, unlock, destroy),
    PAIR(lock, NULL, inherit),
    PAIR(lock, NULL, inherit_all),
    PAIR(lock_shared, NULL, outlive_reader),
    PAIR(NULL, broadcast, wait_cond),
    PAIR(NULL, hold_past_a_timeout, time_out),
    PAIR(lock, wait_until_signalled, lock_and_signal),
    PAIR(NULL, post, wait_ecb),
    PAIR(NULL, post, wait_list),
    PAIR(NULL, post, wait_poll),
    PAIR(NULL, post, take_ecb),
    PAIR(NULL, post, test_bit),
    PAIR(post, post, wait_later),
    PAIR(NULL, post_by_hand, wait_later),
    PAIR(NULL, start_timer, wait_ecb),
    PAIR(NULL, v, p),
    PAIR(NULL, p_bar, v_bar),
    PAIR(NULL, raise_both, p),
    PAIR(NULL, raise_both, lower_both),
    PAIR(NULL, v, see_value),
    PAIR(enq, deq, enq),
    PAIR(enq_have, deq_have, enq_use),
    PAIR(enq, deq, enq_shared),
    PAIR(enq_shared, deq, enq_have),
    PAIR(enq_shared, deq, enq_change),
    PAIR(enq_change, deq, enq_shared),
    PAIR(enq, NULL, enq),
    PAIR(NULL, join, join_last),
    PAIR(NULL, put, take),
    PAIR(NULL, close_queue, find_closed),
    PAIR(watch, put, wait_ecb),
    PAIR(fill, make_room, fill),
    PAIR(enter_first, leave_first, enter_second),
    PAIR(NULL, update, scan),
    PAIR(NULL, agree_first, agree_second),
    PAIR(NULL, rename_first, rename_second),
};

static const struct pair unordered[] = {
    PAIR(lock_shared, unlock, lock_shared_later),
    PAIR(lock, unlock, lock_other_later),
    PAIR(lock, unlock_and_retake, fail_to_lock),
    PAIR(post, post_other, wait_later),
    PAIR(NULL, v, v_later),
    PAIR(v_twice, p, p_later),
    PAIR(enq_shared, deq, enq_shared_later),
    PAIR(enq, deq, enq_another_later),
};

#endif
