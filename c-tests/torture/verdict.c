/* How a task fails, and the checks on results and timeouts. */
#include "task.h"

static void report(void) {
  int result = udg_dump(STDERR_FILENO);
  if (result != 0) fprintf(stderr, "udg_dump failed: %s\n", udg_last_error());
  ledger->reported = true;
}

/* Only the first failure is reported, since the others may follow from it. */
void fail(struct task *me, const char *format, ...) {
  if (!atomic_exchange(&ledger->failed, true)) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "FAILED: %s %d, in %s: ", role_of(me->seat), me->seat, GET(ledger->seats[me->seat].doing));
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\n  udg_last_error: %s\n", udg_last_error());
    report();
  }
  for (;;) pause();
}

/* Leaves things as they are for the report. */
void stop_if_failed(void) {
  while (GET(ledger->failed)) pause();
}

/* A thread that is no task until the watchdog finds a hang. */
void *report_on_request(void *unused) {
  while (sem_wait(&ledger->dump_wanted) != 0) continue;
  report();
  return unused;
}

void expect(struct task *me, const char *call, int result, int expected) {
  REQUIRE(me, result == expected, "%s gave %d (%s), not %d", call, result, strerror(result), expected);
}

struct wait begin_wait(struct task *me) {
  int64_t timeout = UDG_FOREVER;
  switch (draw(&me->random, 8)) {
    case 0: timeout = has(TRIES) ? 0 : UDG_FOREVER; break;
    case 1:
    case 2: timeout = has(TIMEOUTS) ? 1 + draw(&me->random, 1000 << draw(&me->random, 12)) : UDG_FOREVER; break;
    /* A timed wait that hides no hang. */
    case 3: timeout = one_in(&me->random, 2) ? INT64_MAX : 86400 * 1000 * MILLISECOND; break;
  }
  return (struct wait){timeout, now()};
}

bool timed_out(struct task *me, struct wait wait, int result) {
  if (result != ETIMEDOUT) return false;
  long long waited = now() - wait.began;
  REQUIRE(me, wait.timeout != UDG_FOREVER && waited >= wait.timeout, "a timeout of %lld ns passed after %lld",
          (long long)wait.timeout, waited);
  tally(wait.timeout == 0 ? REFUSED : TIMED_OUT);
  return true;
}
