/* Keys in shared mode, and recursive keys. */
#include "actor.h"

static udg_key key;

static void readers_share_and_a_writer_waits_for_the_last(void) {
  struct actor *reader = hire("reader", 0), *writer = hire("writer", 0);
  FOR_EACH_QUEUE(queue) {
    make_key(&key, NULL, queue);
    OK(share(&key));
    DOES(reader, share, &key);
    FAILS(udg_key_destroy(&key), EBUSY);
    CHECK_EQ(result_of(writer, udg_unlock, &key), EPERM);
    QUEUES(writer, udg_lock, &key);
    OK(udg_unlock(&key));
    CHECK_EQ(udg_key_waiters(&key), 1);
    DOES(reader, udg_unlock, &key);
    GETS(writer);
    FAILS(udg_lock_shared(&key, MILLISECOND), ETIMEDOUT);
    DOES(writer, udg_unlock, &key);
  }
  dismiss(reader), dismiss(writer);
}

static void a_late_reader_stays_behind_a_waiting_writer(void) {
  struct actor *reader = hire("reader", 0), *writer = hire("writer", 0);
  FOR_EACH_QUEUE(queue) {
    make_key(&key, NULL, queue);
    OK(share(&key));
    QUEUES(writer, udg_lock, &key);
    CHECK_EQ(result_of(reader, try_share, &key), ETIMEDOUT);
    QUEUES(reader, share, &key);
    OK(udg_unlock(&key));
    if (queue != UDG_QUEUE_RANDOM) FAILS(try_share(&key), ETIMEDOUT);
    AWAIT(!reader->busy || !writer->busy);
    CHECK_EQ(udg_key_waiters(&key), 1);
    struct actor *first = reader->busy ? writer : reader, *second = reader->busy ? reader : writer;
    CHECK(first == writer || queue == UDG_QUEUE_RANDOM);
    DOES(first, udg_unlock, &key);
    GETS(second);
    DOES(second, udg_unlock, &key);
  }
  dismiss(reader), dismiss(writer);
}

static void waiting_readers_enter_together_before_the_writer_can_return(void) {
  struct actor *readers[] = {hire("one", 0), hire("two", 0), hire("three", 0)};
  FOR_EACH_QUEUE(queue) {
    make_key(&key, NULL, queue);
    OK(udg_lock(&key));
    for (int i = 0; i < 3; i++) QUEUES(readers[i], share, &key);
    OK(udg_unlock(&key));
    FAILS(udg_trylock(&key), EBUSY);
    for (int i = 0; i < 3; i++) GETS(readers[i]);
    for (int i = 0; i < 3; i++) DOES(readers[i], udg_unlock, &key);
  }
  for (int i = 0; i < 3; i++) dismiss(readers[i]);
}

static void a_reader_of_higher_priority_passes_a_waiting_writer(void) {
  struct actor *reader = hire("reader", 1), *writer = hire("writer", 0);
  make_key(&key, NULL, UDG_QUEUE_PRIORITY);
  OK(share(&key));
  QUEUES(writer, pass_through, &key);
  DOES(reader, share, &key);
  DOES(reader, udg_unlock, &key);
  OK(udg_unlock(&key));
  GETS(writer);
  dismiss(reader), dismiss(writer);
}

static void a_holder_of_a_plain_key_cannot_take_it_again_in_either_mode(void) {
  key_call *modes[] = {udg_lock, share};
  make_key(&key, NULL, UDG_QUEUE_ANY);
  for (int i = 0; i < 4; i++) {
    OK(modes[i / 2](&key));
    FAILS(modes[i % 2](&key), EDEADLK);
    OK(udg_unlock(&key));
    FAILS(udg_unlock(&key), EPERM);
  }
}

static void a_recursive_key_is_released_by_its_last_unlock(void) {
  struct actor *writer = hire("writer", 0);
  FOR_EACH_QUEUE(queue) for (int shared = 0; shared < 2; shared++) {
    OK(udg_key_init(&key, &(udg_key_attr){.queue = queue, .level = 5, .flags = UDG_KEY_RECURSIVE}));
    OK(shared ? share(&key) : udg_lock(&key));
    QUEUES(writer, pass_through, &key);
    OK(share(&key));
    if (shared) {
      FAILS(udg_lock(&key), EDEADLK);
      OK(try_share(&key));
    } else {
      OK(udg_lock_all((udg_key *[]){&key}, 1, UDG_FOREVER));
    }
    for (int i = 0; i < 3; i++) {
      CHECK_EQ(udg_key_waiters(&key), 1);
      OK(udg_unlock(&key));
    }
    GETS(writer);
    FAILS(udg_unlock(&key), EPERM);
  }
  dismiss(writer);
}

int main(void) {
  RUN(readers_share_and_a_writer_waits_for_the_last);
  RUN(a_late_reader_stays_behind_a_waiting_writer);
  RUN(waiting_readers_enter_together_before_the_writer_can_return);
  RUN(a_reader_of_higher_priority_passes_a_waiting_writer);
  RUN(a_holder_of_a_plain_key_cannot_take_it_again_in_either_mode);
  RUN(a_recursive_key_is_released_by_its_last_unlock);
}
