/* A thread that ends while it holds a key. */
#include "actor.h"

static udg_key key;

static int exit_thread(udg_key *unused) {
  (void)unused;
  pthread_exit(NULL);
}

static void exit_midway(struct actor *actor) {
  ask(actor, exit_thread, NULL);
  bury(actor);
}

static void cancel(struct actor *actor) {
  CHECK_EQ(pthread_cancel(actor->thread), 0);
  bury(actor);
}

static void (*const ends[])(struct actor *) = {dismiss, exit_midway, cancel};

static struct actor *doomed_holder(udg_queue queue, key_call *take) {
  struct actor *doomed = hire("doomed", 0);
  make_key(&key, "ledger", queue);
  DOES(doomed, take, &key);
  return doomed;
}

static void the_next_taker_gets_the_key_and_eownerdead_once(void) {
  key_call *takes[] = {udg_lock, udg_trylock, share};
  FOR_EACH_QUEUE(queue) for (size_t end = 0; end < COUNT(ends); end++) for (int i = 0; i < 3; i++) {
    ends[end](doomed_holder(queue, udg_lock));
    FAILS(takes[i](&key), EOWNERDEAD);
    ERROR_SAYS("task \"doomed\"");
    ERROR_SAYS("died holding the key \"ledger\"");
    OK(udg_unlock(&key));
    OK(pass_through(&key));
    OK(udg_key_destroy(&key));
  }
}

static int lock_and_release_whatever_it_says(udg_key *wanted) {
  int result = udg_lock(wanted);
  CHECK_EQ(udg_unlock(wanted), 0);
  return result;
}

static void one_of_the_waiters_hears_of_a_dead_writer_or_reader(void) {
  struct actor *one = hire("one", 0), *two = hire("two", 0);
  FOR_EACH_QUEUE(queue) for (size_t end = 0; end < COUNT(ends); end++) for (int i = 0; i < 2; i++) {
    struct actor *doomed = doomed_holder(queue, i ? share : udg_lock);
    QUEUES(one, lock_and_release_whatever_it_says, &key);
    QUEUES(two, lock_and_release_whatever_it_says, &key);
    ends[end](doomed);
    CHECK_EQ(answer(one) + answer(two), EOWNERDEAD);
    OK(udg_key_destroy(&key));
  }
  dismiss(one), dismiss(two);
}

static void a_readers_death_takes_nothing_from_the_other_readers(void) {
  struct actor *writer = hire("writer", 0), *doomed = doomed_holder(UDG_QUEUE_ANY, share);
  OK(share(&key));
  dismiss(doomed);
  QUEUES(writer, lock_and_release_whatever_it_says, &key);
  OK(udg_unlock(&key));
  CHECK_EQ(answer(writer), EOWNERDEAD);
  OK(udg_key_destroy(&key));
  dismiss(writer);
}

static void the_next_reader_hears_of_a_dead_reader_once(void) {
  struct actor *other = hire("other", 0);
  FOR_EACH_QUEUE(queue) for (int alone = 0; alone < 2; alone++) {
    struct actor *doomed = doomed_holder(queue, share);
    if (!alone) DOES(other, share, &key);
    dismiss(doomed);
    FAILS(share(&key), EOWNERDEAD);
    OK(udg_unlock(&key));
    if (!alone) DOES(other, udg_unlock, &key);
    OK(pass_through(&key));
    OK(udg_key_destroy(&key));
  }
  dismiss(other);
}

/* The new thread gets the dead one's slot, and mostly its stack and its pthread_t. */
static void a_new_thread_inherits_no_ownership(void) {
  for (int shared = 0; shared < 2; shared++) {
    struct actor *doomed = hire("doomed", 0);
    OK(udg_key_init(&key, &(udg_key_attr){.flags = UDG_KEY_RECURSIVE}));
    for (int i = 0; i < 2; i++) DOES(doomed, shared ? share : udg_lock, &key);
    dismiss(doomed);
    struct actor *heir = hire("heir", 0);
    CHECK_EQ(result_of(heir, udg_unlock, &key), EPERM);
    CHECK_EQ(result_of(heir, lock_and_release_whatever_it_says, &key), EOWNERDEAD);
    OK(udg_key_destroy(&key));
    dismiss(heir);
  }
}

int main(void) {
  RUN(the_next_taker_gets_the_key_and_eownerdead_once);
  RUN(one_of_the_waiters_hears_of_a_dead_writer_or_reader);
  RUN(a_readers_death_takes_nothing_from_the_other_readers);
  RUN(the_next_reader_hears_of_a_dead_reader_once);
  RUN(a_new_thread_inherits_no_ownership);
}
