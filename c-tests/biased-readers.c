/* Readers of a key that is seldom written leave its word alone, and hold it all the same. */
#include "actor.h"
#include "child.h"

static udg_key key, other;

static uint64_t word(void) { return __atomic_load_n((uint64_t *)&key, __ATOMIC_SEQ_CST); }

/* Ends with a read that the word does not count. */
static int read_unseen(udg_key *own) {
  for (;;) {
    uint64_t before = word();
    OK(share(own));
    if (word() == before) return 0;
    OK(udg_unlock(own));
  }
}

static struct actor *unseen_reader(void) {
  struct actor *reader = hire("reader", 0);
  make_key(&key, "table", UDG_QUEUE_ANY);
  DOES(reader, read_unseen, &key);
  return reader;
}

static int how_held(udg_key *asked) { return udg_key_held(asked); }

static void a_writer_waits_for_each_reader(void) {
  struct actor *first = unseen_reader(), *second = hire("second", 0), *writer = hire("writer", 0);
  uint64_t before = word();
  DOES(second, share, &key);
  CHECK_EQ(word(), before);
  CHECK_EQ(result_of(first, how_held, &key), UDG_HELD_SHARED);
  CHECK_EQ(udg_unlock(&key), EPERM);
  QUEUES(writer, udg_lock, &key);
  CHECK_EQ(try_share(&key), ETIMEDOUT);
  DOES(first, udg_unlock, &key);
  CHECK_EQ(udg_key_waiters(&key), 1);
  DOES(second, udg_unlock, &key);
  GETS(writer);
  DOES(writer, udg_unlock, &key);
  dismiss(first), dismiss(second), dismiss(writer);
}

static void the_key_is_busy_and_a_dump_shows_the_reader(void) {
  struct actor *reader = unseen_reader();
  SAYS(dump(), "table");
  CHECK_EQ(udg_trylock(&key), EBUSY);
  DOES(reader, udg_unlock, &key);
  DOES(reader, read_unseen, &key);
  CHECK_EQ(udg_key_destroy(&key), EBUSY);
  CHECK_EQ(result_of(reader, udg_lock, &key), EDEADLK);
  DOES(reader, udg_unlock, &key);
  OK(udg_key_destroy(&key));
  dismiss(reader);
}

static void a_cycle_through_the_reader_is_found(void) {
  struct actor *reader = unseen_reader();
  OK(udg_lock(&other));
  QUEUES(reader, pass_through, &other);
  CHECK_EQ(udg_lock(&key), EDEADLK);
  OK(udg_unlock(&other));
  GETS(reader);
  DOES(reader, udg_unlock, &key);
  dismiss(reader);
}

static void inherit_once(void) {
  CHECK_EQ(udg_lock(&key), EOWNERDEAD);
  OK(udg_unlock(&key));
  OK(pass_through(&key));
}

static void the_next_taker_hears_of_its_death(void) {
  dismiss(unseen_reader());
  inherit_once();
  dismiss(unseen_reader());
  CHECK_EQ(share(&key), EOWNERDEAD);
  OK(udg_unlock(&key));
}

static void go_on_reading(void) {
  CHECK_EQ(udg_key_held(&key), UDG_HELD_SHARED);
  OK(udg_unlock(&key));
  OK(pass_through(&key));
}

static void a_forked_child_keeps_its_own_read_and_inherits_the_others(void) {
  struct actor *reader = unseen_reader();
  in_child(inherit_once);
  DOES(reader, udg_unlock, &key);
  OK(read_unseen(&key));
  in_child(go_on_reading);
  OK(udg_unlock(&key));
  dismiss(reader);
}

int main(void) {
  if (!interlock_is_native()) return SKIPPED;
  RUN(a_writer_waits_for_each_reader);
  RUN(the_key_is_busy_and_a_dump_shows_the_reader);
  RUN(a_cycle_through_the_reader_is_found);
  RUN(the_next_taker_hears_of_its_death);
  RUN(a_forked_child_keeps_its_own_read_and_inherits_the_others);
}
