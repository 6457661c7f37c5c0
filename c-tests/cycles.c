/* Cycles of waits on keys are found and named, and nothing else is taken for one. */
#include "actor.h"

enum { LONGEST = 200 };

static int lock_within_50_ms(udg_key *key) { return udg_lock_timed(key, 50 * MILLISECOND); }

/* Task i holds key i, and waits for key i + 1. Every third hold is shared if `mixed`. */
static void close_cycle(int length, udg_queue queue, int mixed) {
  static udg_key keys[LONGEST];
  struct actor *tasks[LONGEST];
  char text[64];
  for (int i = 0; i < length; i++) {
    snprintf(text, sizeof text, "k%d", i);
    make_key(&keys[i], text, queue);
    text[0] = 't';
    tasks[i] = hire(text, i % 5);
    DOES(tasks[i], mixed && i % 3 == 0 ? share : udg_lock, &keys[i]);
  }
  for (int i = 1; i < length; i++)
    QUEUES(tasks[i - 1], mixed && i % 3 == 1 ? share : udg_lock, &keys[i]);

  struct actor *last = tasks[length - 1];
  CHECK_EQ(result_of(last, lock_within_50_ms, &keys[0]), EDEADLK);
  CHECK_EQ(occurrences(last->error, "waits for"), length);
  for (int i = 0; i < length; i++) {
    snprintf(text, sizeof text, "waits for the key \"k%d\", held by task \"t%d\"", i, i);
    SAYS(last->error, text);
    CHECK_EQ(udg_key_waiters(&keys[i]), i != 0);
  }
  for (int i = length - 1; i >= 0; i--) {
    if (tasks[i] != last) {
      GETS(tasks[i]);
      DOES(tasks[i], udg_unlock, &keys[i + 1]);
    }
    DOES(tasks[i], udg_unlock, &keys[i]);
    dismiss(tasks[i]);
  }
  for (int i = 0; i < length; i++) OK(udg_key_destroy(&keys[i]));
}

static void only_the_task_that_closes_a_cycle_fails_and_it_keeps_its_keys(void) {
  FOR_EACH_QUEUE(queue) for (int length = 2; length <= 5; length++) {
    close_cycle(length, queue, 0);
    close_cycle(length, queue, 1);
  }
}

static void a_cycle_of_200_is_spelled_out_whole(void) {
  close_cycle(LONGEST, UDG_QUEUE_PRIORITY, 1);
  if (scaled(1, 0)) close_cycle(LONGEST, UDG_QUEUE_ANY, 0);
}

/* Two readers would share, but for the writer between them. */
static void a_reader_behind_a_waiting_writer_can_close_a_cycle(void) {
  struct actor *reader = hire("reader", 0), *writer = hire("writer", 0);
  FOR_EACH_QUEUE(queue) {
    udg_key table, row = {0};
    make_key(&table, NULL, queue);
    OK(udg_lock(&row));
    DOES(reader, share, &table);
    QUEUES(reader, pass_through, &row);
    OK(share(&table));
    OK(udg_unlock(&table));
    QUEUES(writer, pass_through, &table);
    FAILS(share(&table), EDEADLK);
    OK(udg_unlock(&row));
    GETS(reader);
    DOES(reader, udg_unlock, &table);
    GETS(writer);
  }
  dismiss(reader), dismiss(writer);
}

static void a_cycle_is_found_through_any_one_of_several_readers(void) {
  struct actor *readers[] = {hire("one", 0), hire("two", 0), hire("three", 0)};
  udg_key table = {0}, row = {0};
  for (int i = 0; i < 3; i++) DOES(readers[i], share, &table);
  for (int i = 0; i < 3; i++) {
    OK(udg_lock(&row));
    QUEUES(readers[i], pass_through, &row);
    FAILS(udg_lock(&table), EDEADLK);
    ERROR_SAYS(readers[i]->name);
    OK(udg_unlock(&row));
    GETS(readers[i]);
  }
  for (int i = 0; i < 3; i++) dismiss(readers[i]);
}

static atomic_int stalled;

static void stall(int signal_number) {
  stalled = signal_number;
  AWAIT(!stalled);
}

/* An inherited priority puts the reader ahead of the writer, so for a moment it waits for nobody.
 * The cycle forms in that moment, and is closed by a second writer that is no part of it. */
static void a_cycle_is_found_when_a_reader_loses_its_turn_before_it_wakes(void) {
  struct actor *holder = hire("holder", 0), *reader = hire("reader", 1), *writer = hire("writer", 5);
  struct actor *lender = hire("lender", 9), *urgent = hire("urgent", 20);
  udg_key table = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0), loan = UDG_KEY_INIT(UDG_QUEUE_PRIORITY, 0);
  udg_key row = UDG_KEY_INIT(UDG_QUEUE_FIFO, 0);
  DOES(holder, share, &table);
  DOES(reader, udg_lock, &row);
  DOES(reader, udg_lock, &loan);
  QUEUES(writer, pass_through, &table);
  QUEUES(reader, share, &table);
  signal(SIGUSR1, stall);
  CHECK_EQ(pthread_kill(reader->thread, SIGUSR1), 0);
  AWAIT(stalled);
  QUEUES(lender, pass_through, &loan);
  QUEUES(holder, pass_through, &row);
  QUEUES(urgent, pass_through, &table);
  stalled = 0;
  CHECK_EQ(answer(reader), EDEADLK);
  DOES(reader, udg_unlock, &row);
  DOES(reader, udg_unlock, &loan);
  GETS(holder);
  DOES(holder, udg_unlock, &table);
  GETS(lender), GETS(urgent), GETS(writer);
  dismiss(holder), dismiss(reader), dismiss(writer), dismiss(lender), dismiss(urgent);
}

static void a_try_closes_no_cycle(void) {
  struct actor *other = hire("other", 0);
  udg_key mine = {0}, theirs = {0};
  OK(udg_lock(&mine));
  DOES(other, udg_lock, &theirs);
  QUEUES(other, pass_through, &mine);
  FAILS(udg_trylock(&theirs), EBUSY);
  FAILS(try_share(&theirs), ETIMEDOUT);
  OK(udg_unlock(&mine));
  GETS(other);
  dismiss(other);
}

/* The slots' keys are taken in rising order, so no cycle can exist. Under a slot's key lies a key
 * on the heap that is often replaced, so that one address is now one key and now another. */
enum { SLOTS = 4, WORKERS = 6 };
static struct slot { udg_key key, *inner; } slots[SLOTS];

static udg_key *new_key(unsigned *seed) {
  udg_key *key = malloc(sizeof *key);
  make_key(key, rand_r(seed) % 2 ? "inner" : NULL, rand_r(seed) % 4);
  return key;
}

static int take_somehow(udg_key *key, int shared, unsigned *seed) {
  int64_t timeout = rand_r(seed) % 2 ? UDG_FOREVER : rand_r(seed) % 100000;
  int result = shared ? udg_lock_shared(key, timeout) : udg_lock_timed(key, timeout);
  CHECK(result == 0 || result == ETIMEDOUT);
  return result == 0;
}

static void descend(int from, unsigned *seed) {
  if (from == SLOTS) {
    if (rand_r(seed) % 8 == 0) nanosleep(&(struct timespec){0, 1000}, NULL);
    return;
  }
  int index = from + rand_r(seed) % (SLOTS - from), shared = rand_r(seed) % 4 != 0;
  struct slot *slot = &slots[index];
  if (!take_somehow(&slot->key, shared, seed)) return;
  if (!shared) {
    OK(udg_key_destroy(slot->inner));
    memset(slot->inner, 0xa5, sizeof *slot->inner);
    free(slot->inner);
    slot->inner = new_key(seed);
  }
  if (take_somehow(slot->inner, rand_r(seed) % 3 == 0, seed)) {
    descend(index + 1, seed);
    OK(udg_unlock(slot->inner));
  }
  OK(udg_unlock(&slot->key));
}

static void *work(void *number) {
  unsigned seed = (uintptr_t)number;
  for (int round = scaled(10000, 300); round > 0; round--) {
    if (round % 64 == 0) OK(udg_set_priority(rand_r(&seed) % 4));
    descend(0, &seed);
  }
  return NULL;
}

static void timeouts_hand_offs_and_freed_keys_make_no_false_cycle(void) {
  pthread_t workers[WORKERS];
  unsigned seed = 1;
  for (int i = 0; i < SLOTS; i++) {
    make_key(&slots[i].key, NULL, i);
    slots[i].inner = new_key(&seed);
  }
  for (uintptr_t i = 0; i < WORKERS; i++) workers[i] = start(work, (void *)i);
  for (int i = 0; i < WORKERS; i++) finish(workers[i]);
  for (int i = 0; i < SLOTS; i++) OK(udg_key_destroy(&slots[i].key));
}

int main(void) {
  RUN(only_the_task_that_closes_a_cycle_fails_and_it_keeps_its_keys);
  RUN(a_cycle_of_200_is_spelled_out_whole);
  RUN(a_reader_behind_a_waiting_writer_can_close_a_cycle);
  RUN(a_cycle_is_found_through_any_one_of_several_readers);
  RUN(a_cycle_is_found_when_a_reader_loses_its_turn_before_it_wakes);
  RUN(a_try_closes_no_cycle);
  RUN(timeouts_hand_offs_and_freed_keys_make_no_false_cycle);
}
