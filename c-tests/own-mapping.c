/* A key in memory that the program shares by itself either works between processes, or is refused with a
 * pointer to udg_common. */
#include "check.h"
#include "agents.h"
#include "processors.h"

enum { THREADS = 3 };

static struct guarded {
  udg_key key;
  atomic_int writers, readers, ready, done;
} *page;

static const struct setting {
  const char *kernel;
  int starts_before_the_fork;
} *setting;

/* Two processes, and a new page for them. */
static void start_pair(struct agent **pair) {
  page = shared_memory(2 * sizeof *page);
  pair[0] = new_process(NULL);
  for (int i = 0; i < 2; i++) {
    if (i == 1) pair[1] = new_process(setting->starts_before_the_fork ? pair[0] : NULL);
    if (i == 1 && setting->starts_before_the_fork) break;
    if (setting->kernel) DOES(pair[i], attach, setting->kernel);
    DOES(pair[i], lock, NULL), DOES(pair[i], unlock, NULL);
  }
}

static void end_pair(struct agent **pair) { kill_process(pair[1]), kill_process(pair[0]); }

static int write_key(const void *key) { return udg_lock((udg_key *)key); }
static int read_key(const void *key) { return udg_lock_shared((udg_key *)key, UDG_FOREVER); }
static int try_writing(const void *key) { return udg_trylock((udg_key *)key); }
static int write_briefly(const void *key) { return udg_lock_timed((udg_key *)key, MILLISECOND); }
static int read_briefly(const void *key) { return udg_lock_shared((udg_key *)key, MILLISECOND); }
static int release(const void *key) { return udg_unlock((udg_key *)key); }

static int is_refusal(int result, const char *error) { return result == EINVAL && strstr(error, "udg_common"); }

#define ANSWERS_OR_IS_REFUSED(agent, expected) \
  (is_refusal(answer(agent), (agent)->error) ? (void)0 : CHECK_EQ(answer(agent), expected))

/* ---- One call at a time ---- */

static void a_held_key_is_not_given_to_another_process(void) {
  for (int way = 0; way < 4; way++) {
    struct agent *pair[2];
    start_pair(pair);
    struct agent *holder = pair[way % 2], *rival = pair[!(way % 2)];
    int reads = way / 2;
    DOES(holder, reads ? read_key : write_key, page);
    begin(rival, try_writing, page), ANSWERS_OR_IS_REFUSED(rival, EBUSY);
    begin(rival, write_briefly, page), ANSWERS_OR_IS_REFUSED(rival, ETIMEDOUT);
    /* A thread that has forked is the same task on both sides, to its own keys. */
    if (!setting->starts_before_the_fork) begin(rival, release, page), ANSWERS_OR_IS_REFUSED(rival, EPERM);
    begin(rival, read_briefly, page), ANSWERS_OR_IS_REFUSED(rival, reads ? 0 : ETIMEDOUT);
    if (rival->result == 0) DOES(rival, release, page);
    begin_waiting(rival, write_key, page);
    CHECK(!rival->has_answered || rival->result != 0);
    DOES(holder, release, page);
    ANSWERS_OR_IS_REFUSED(rival, 0);
    end_pair(pair);
  }
}

/* ---- Many at once ---- */

static const struct load {
  int threads, has_readers, is_one_key;
} *load;

static void *hammer(void *argument) {
  struct guarded *guarded = argument;
  guarded->ready++;
  AWAIT(page[0].ready + page[1].ready == 2 * load->threads);
  for (int round = 0; round < scaled(300, 20); round++) {
    int reads = load->has_readers && round % 3 != 0, tries = !reads && round % 5 == 0;
    int result = (reads ? read_key : tries ? try_writing : write_key)(&guarded->key);
    if ((tries && result == EBUSY) || (load->is_one_key && is_refusal(result, udg_last_error()))) continue;
    CHECK_EQ(result, 0);
    atomic_int *inside = reads ? &guarded->readers : &guarded->writers;
    ++*inside;
    if (round % 4 == 0) sched_yield();
    CHECK(reads ? guarded->writers == 0 : guarded->writers == 1 && guarded->readers == 0);
    --*inside;
    OK(udg_unlock(&guarded->key));
  }
  return NULL;
}

static int hammer_on_threads(const void *guarded) {
  pthread_t threads[THREADS];
  for (int i = 1; i < load->threads; i++) threads[i] = start(hammer, (void *)guarded);
  hammer((void *)guarded);
  for (int i = 1; i < load->threads; i++) finish(threads[i]);
  return 0;
}

static void hammer_from_both(int is_one_key) {
  for (int way = scaled(0, 3); way < 4; way++) {
    struct agent *pair[2];
    load = &(struct load){way % 2 ? THREADS : 1, way / 2, is_one_key};
    start_pair(pair);
    begin(pair[0], hammer_on_threads, &page[0]), begin(pair[1], hammer_on_threads, &page[!is_one_key]);
    answer(pair[0]), answer(pair[1]);
    end_pair(pair);
  }
}

static void two_processes_never_hold_one_key(void) { hammer_from_both(1); }
static void each_process_may_have_a_key_of_its_own_in_the_page(void) { hammer_from_both(0); }

/* ---- Two processors at one word ---- */

enum { RACERS = 4 };

/* Each goes on until all have had their rounds, so that none has the key to itself. */
static void *race(void *unused) {
  static const int64_t timeouts[] = {0, MILLISECOND, UDG_FOREVER};
  unsigned seed = ++page->ready;
  AWAIT(page->ready == RACERS);
  for (int round = 0, rounds = scaled(300000, 200); page->done < RACERS; round++) {
    if (round == rounds) page->done++;
    int reads = rand_r(&seed) % 2;
    int64_t timeout = timeouts[rand_r(&seed) % COUNT(timeouts)];
    int result = (reads ? udg_lock_shared : udg_lock_timed)(&page->key, timeout);
    if ((result == ETIMEDOUT && timeout != UDG_FOREVER) || is_refusal(result, udg_last_error())) continue;
    CHECK_EQ(result, 0);
    atomic_int *inside = reads ? &page->readers : &page->writers;
    ++*inside;
    for (int look = 0; look < 50; look++) CHECK(reads ? page->writers == 0 : page->writers == 1 && page->readers == 0);
    --*inside;
    OK(udg_unlock(&page->key));
  }
  return unused;
}

static int race_on_two_threads(const void *unused) {
  pthread_t other = start(race, NULL);
  race(NULL), finish(other);
  return (void)unused, 0;
}

static void two_processors_keep_a_fifo_keys_holders_apart(void) {
  struct agent *pair[2];
  start_pair(pair);
  page->key = (udg_key)UDG_KEY_INIT(UDG_QUEUE_FIFO, 0);
  DOES(pair[0], pin, NULL), DOES(pair[1], pin, "last");
  begin(pair[0], race_on_two_threads, NULL), begin(pair[1], race_on_two_threads, NULL);
  AWAIT(pair[0]->has_answered || has_ended(pair[0]->process) || has_ended(pair[1]->process));
  CHECK(!has_ended(pair[0]->process));
  answer(pair[1]), answer(pair[0]);
  end_pair(pair);
}

#define RUN_WITH(test, words, ...) \
  (setting = &(struct setting){__VA_ARGS__}, fresh_test = test, run_test(#test " (" words ")", in_fresh_directory))

#define RUN_IN_EACH_SETTING(test)                                                                       \
  (RUN_WITH(test, "private, started apart", NULL, 0), RUN_WITH(test, "private, then forked", NULL, 1), \
   RUN_WITH(test, "attached apart", "k", 0), RUN_WITH(test, "attached, then forked", "k", 1))

int main(void) {
  RUN_IN_EACH_SETTING(each_process_may_have_a_key_of_its_own_in_the_page);
  RUN_IN_EACH_SETTING(a_held_key_is_not_given_to_another_process);
  RUN_IN_EACH_SETTING(two_processes_never_hold_one_key);
  RUN_WITH(two_processors_keep_a_fifo_keys_holders_apart, "private, started apart", NULL, 0);
  RUN_WITH(two_processors_keep_a_fifo_keys_holders_apart, "attached apart", "k", 0);
}
