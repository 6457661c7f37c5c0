/* The steps on condition variables, semaphores and ECBs.
 *
 * udegi finds no cycle through these waits, and a task may hold anything while it waits. So each
 * wait can be ended by a steward, which holds nothing and never waits. What is owed is given only
 * once wherever that can be known, so that a lost wake-up is a hang. */
#include "task.h"

/* ---- Condition variables ---- */

void wait_for_signal(struct task *me) {
  int key = pick(me, me->held & ~me->given & all_keys());
  struct wait wait = begin_wait(me);
  /* Taking the key back is a wait, and has to keep to the order. */
  if (key < 0 || (plan.ordered && me->held >> key > 1)) return;
  if (wait.timeout == 0) {
    EXPECT(me, udg_cond_wait(cond_of(key), key_of(key), 0), ETIMEDOUT);
    return;
  }
  struct hold hold = me->holds[key];
  shadow_of(key)->sleepers |= 1u << me->seat;
  note_leaving(me, ONLY(key));
  int result = udg_cond_wait(cond_of(key), key_of(key), wait.timeout);
  shadow_of(key)->sleepers &= ~(1u << me->seat);
  if (result == EDEADLK) {
    REQUIRE(me, !plan.ordered, "EDEADLK, though every task waits in ascending order");
    EXPECT(me, udg_unlock(key_of(key)), EPERM);
    claim(me, ONLY(key), false);
    tally(DEADLOCKED);
    return;
  }
  if (result != EOWNERDEAD && !timed_out(me, wait, result)) expect(me, "udg_cond_wait", result, 0);
  if (result == 0) tally(SIGNALLED);
  note_taken(me, ONLY(key), hold.mode, result);
  me->holds[key].depth = hold.depth;
}

/* For a task that holds the key alone. Every sleeper has released it, so this must wake them all. */
static void pay_sleepers(struct task *me, int key) {
  MUST(me, udg_cond_broadcast(cond_of(key)));
  shadow_of(key)->sleepers = 0;
}

void signal_sleepers(struct task *me) {
  int key = pick(me, all_keys());
  if (key < 0) return;
  if (me->held & ONLY(key) && me->holds[key].mode == ALONE) pay_sleepers(me, key);
  else MUST(me, udg_cond_signal(cond_of(key)));
}

static void serve_sleepers(struct task *me, int key) {
  if (!GET(shadow_of(key)->sleepers)) return;
  if (try_key(me, key)) {
    pay_sleepers(me, key);
    release(me, key);
  } else {
    MUST(me, udg_cond_signal(cond_of(key)));
  }
}

/* ---- Semaphores ---- */

/* A killed task gives no units back, so with kills each process has a pool of its own. */
udg_sem *pool(void) { return has(KILLS) ? &own_objects.pool : &widest_objects->pool; }

void use_pool(struct task *me) {
  static atomic_int own_in_use;
  atomic_int *in_use = has(KILLS) ? &own_in_use : &ledger->pool_in_use;
  int units = 1 + draw(&me->random, POOL_UNITS);
  struct wait wait = begin_wait(me);
  int result = units == 1 && wait.timeout == UDG_FOREVER
                   ? udg_p(pool())
                   : udg_sem_apply(&(udg_sem_step){pool(), -units, 0}, 1, wait.timeout);
  if (timed_out(me, wait, result)) return;
  expect(me, "P", result, 0);
  REQUIRE(me, ADD(*in_use, units) + units <= POOL_UNITS, "more units are in use than the pool has");
  dawdle(me);
  ADD(*in_use, -units);
  /* The ceiling never holds a V up, unless units have come from nowhere. */
  if (one_in(&me->random, 2)) MUST(me, udg_sem_apply(&(udg_sem_step){pool(), units, POOL_UNITS}, 1, 0));
  else while (units-- > 0) MUST(me, udg_v(pool()));
  tally(COUNTED);
}

/* False if it timed out. Not even a kill may change the sum of the two semaphores. */
static bool move_units(struct task *me, udg_sem *from, udg_sem *to, int units, struct wait wait) {
  int result = udg_sem_apply((udg_sem_step[]){{from, -units, 0}, {to, units, PUMP_UNITS}}, 2, wait.timeout);
  if (timed_out(me, wait, result)) return false;
  expect(me, "a step over two semaphores", result, 0);
  return true;
}

static void drain_sink(struct task *me) {
  udg_sem *sink = &widest_objects->sink;
  while (udg_sem_value(sink) > 0 && move_units(me, sink, &widest_objects->source, 1, (struct wait){0, now()}))
    continue;
}

void pump(struct task *me) {
  int units = 1 + draw(&me->random, PUMP_UNITS);
  move_units(me, &widest_objects->source, &widest_objects->sink, units, begin_wait(me));
  if (one_in(&me->random, 2)) drain_sink(me);
}

/* ---- ECBs ---- */

static void run_errand(struct task *me, int seat) {
  struct errand *errand = &ledger->seats[seat].errand;
  if (GET(errand->state) != ASKED || !atomic_compare_exchange_strong(&errand->state, &(int){ASKED}, RUNNING))
    return;
  EACH(i, errand->ecbs) {
    udg_ecb *ecb = &widest_objects->ecbs[seat][i];
    if (errand->flickers) {
      MUST(me, udg_post(ecb, 0));
      REQUIRE(me, udg_ecb_take(ecb) == UDG_ECB_POSTED, "a post has vanished");
      dawdle(me);
    }
    MUST(me, udg_post(ecb, errand->code));
  }
  errand->state = NO_ERRAND;
}

/* With kills a task serves only its own process, since its errand would die with it. */
void run_errands(struct task *me) {
  for (int seat = 0; seat < FIRST_STEWARD; seat++)
    if (!has(KILLS) || member_of(seat) == member_of(me->seat)) run_errand(me, seat);
}

static void wait_for_timer(struct task *me, udg_ecb *ecb) {
  int64_t delay = draw(&me->random, 200000), began = now();
  MUST(me, udg_timer_start(ecb, 1, delay, 0, NULL));
  MUST(me, udg_wait(ecb));
  REQUIRE(me, now() - began >= delay, "a timer posted early");
  REQUIRE(me, udg_ecb_take(ecb) == (UDG_ECB_POSTED | 1), "a timer's post has vanished");
}

void wait_for_posts(struct task *me) {
  udg_ecb *ecbs = widest_objects->ecbs[me->seat], *list[ECBS_OF_SEAT];
  if (one_in(&me->random, 8)) {
    wait_for_timer(me, &ecbs[0]);
    return;
  }
  int first = draw(&me->random, ECBS_OF_SEAT), posted = 0;
  for (int i = 0; i < ECBS_OF_SEAT; i++) list[i] = &ecbs[(first + i) % ECBS_OF_SEAT];
  struct errand *errand = &ledger->seats[me->seat].errand;
  errand->ecbs = 1 + draw(&me->random, ONLY(ECBS_OF_SEAT) - 1);
  errand->code = 1 + draw(&me->random, UDG_ECB_CODE);
  errand->flickers = one_in(&me->random, 3);
  int count = 1 + draw(&me->random, __builtin_popcount(errand->ecbs));
  struct wait wait = begin_wait(me);
  errand->state = ASKED;
  int result = udg_wait_list(list, ECBS_OF_SEAT, count, wait.timeout);
  if (!timed_out(me, wait, result)) {
    expect(me, "udg_wait_list", result, 0);
    for (int i = 0; i < ECBS_OF_SEAT; i++) posted += (peek(&ecbs[i]) & UDG_ECB_POSTED) != 0;
    REQUIRE(me, posted >= count - errand->flickers, "a wait for %d ECBs ended with %d posted", count, posted);
    tally(POSTED);
  }
  run_errand(me, me->seat);
  AWAIT(errand->state == NO_ERRAND);
  for (int i = 0; i < ECBS_OF_SEAT; i++) {
    uint32_t found = udg_ecb_take(&ecbs[i]), due = errand->ecbs & ONLY(i) ? UDG_ECB_POSTED | errand->code : 0;
    REQUIRE(me, found == due, "an ECB held %#x, not %#x", found, due);
  }
}

void serve_waiters(struct task *me) {
  EACH(key, all_keys()) serve_sleepers(me, key);
  if (has(SEMAPHORES)) drain_sink(me);
  run_errands(me);
}
