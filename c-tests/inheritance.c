/* Priority inheritance in udegi's own queues. */
#include "actor.h"

/* `low` holds `near` and queues for `far` behind `middle`. Then `high` waits for `near`, at the
 * far end of a chain of `links` more tasks. True if that takes `low` past `middle`. */
static int low_passes_middle(udg_queue queue, key_call *hold, int links) {
  struct actor *low = hire("low", 1), *middle = hire("middle", 5), *high = hire("high", 9), *chain[3];
  udg_key far, near[4];
  make_key(&far, NULL, UDG_QUEUE_PRIORITY);
  for (int i = 0; i <= links; i++) make_key(&near[i], NULL, queue);
  OK(udg_lock(&far));
  DOES(low, hold, &near[0]);
  QUEUES(middle, udg_lock, &far);
  QUEUES(low, udg_lock, &far);
  for (int i = 0; i < links; i++) {
    chain[i] = hire("link", 0);
    DOES(chain[i], hold, &near[i + 1]);
    QUEUES(chain[i], udg_lock, &near[i]);
  }
  QUEUES(high, udg_lock, &near[links]);
  OK(udg_unlock(&far));
  AWAIT(!low->busy || !middle->busy);
  int passed = !low->busy;
  dismiss(passed ? low : middle);
  dismiss(passed ? middle : low);
  for (int i = 0; i < links; i++) dismiss(chain[i]);
  dismiss(high);
  return passed;
}

static void a_holder_queues_at_its_best_waiters_priority_along_a_chain(void) {
  for (int links = 0; links <= 3; links++) {
    CHECK(low_passes_middle(UDG_QUEUE_PRIORITY, udg_lock, links));
    CHECK(low_passes_middle(UDG_QUEUE_PRIORITY, share, links));
  }
}

static void other_queues_lend_nothing(void) {
  FOR_EACH_QUEUE(queue) if (queue != UDG_QUEUE_PRIORITY) CHECK(!low_passes_middle(queue, udg_lock, 0));
}

static void a_loan_ends_with_the_hold_that_earned_it(void) {
  struct actor *low = hire("low", 1), *middle = hire("middle", 5), *high = hire("high", 9);
  udg_key one = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0), two = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0);
  DOES(low, udg_lock, &one);
  DOES(low, udg_lock, &two);
  QUEUES(middle, pass_through, &one);
  QUEUES(high, pass_through, &two);
  SAYS(dump(), "priority 1 raised to 9");
  DOES(low, udg_unlock, &two);
  SAYS(dump(), "priority 1 raised to 5");
  OK(udg_set_priority(7));
  FAILS(udg_lock_timed(&one, MILLISECOND), ETIMEDOUT);
  SAYS(dump(), "priority 1 raised to 5");
  DOES(low, udg_unlock, &one);
  CHECK_EQ(occurrences(dump(), "raised"), 0);
  dismiss(low), dismiss(middle), dismiss(high);
}

static void the_best_of_many_loans_counts_as_they_end_one_by_one(void) {
  enum { KEYS = 37 };
  struct actor *holder = hire("holder", 0), *waiters[KEYS];
  udg_key keys[KEYS];
  int lent[KEYS];
  for (int i = 0; i < KEYS; i++) {
    make_key(&keys[i], NULL, UDG_QUEUE_PRIORITY);
    DOES(holder, udg_lock, &keys[i]);
    waiters[i] = hire("waiter", lent[i] = 101 + i * 11 % KEYS);
    QUEUES(waiters[i], pass_through, &keys[i]);
  }
  for (int turn = 0; turn < KEYS; turn++) {
    int best = 0, next = turn * 7 % KEYS;
    char words[32];
    for (int i = 0; i < KEYS; i++) best = lent[i] > best ? lent[i] : best;
    snprintf(words, sizeof words, "priority 0 raised to %d", best);
    SAYS(dump(), words);
    DOES(holder, udg_unlock, &keys[next]);
    dismiss(waiters[next]);
    lent[next] = 0;
  }
  CHECK_EQ(occurrences(dump(), "raised"), 0);
  dismiss(holder);
}

static void a_reader_that_is_raised_past_a_writer_joins_the_readers(void) {
  struct actor *reader = hire("reader", 1), *writer = hire("writer", 5);
  udg_key table = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0), row = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0);
  struct actor *high = hire("high", 9);
  DOES(high, share, &table);
  DOES(reader, udg_lock, &row);
  QUEUES(writer, udg_lock, &table);
  QUEUES(reader, share, &table);
  QUEUES(high, pass_through, &row);
  GETS(reader);
  DOES(reader, udg_unlock, &row);
  GETS(high);
  dismiss(reader), dismiss(high), dismiss(writer);
}

int main(void) {
  RUN(a_holder_queues_at_its_best_waiters_priority_along_a_chain);
  RUN(other_queues_lend_nothing);
  RUN(a_loan_ends_with_the_hold_that_earned_it);
  RUN(the_best_of_many_loans_counts_as_they_end_one_by_one);
  RUN(a_reader_that_is_raised_past_a_writer_joins_the_readers);
}
