/* The software mutexes on their own. */
#include "check.h"

static const char *const algorithms[] = {"alternation", "dekker", "peterson",          "dijkstra",    "knuth",
                                         "bakery",      "saito",  "eisenberg-mcguire", "test-and-set"};
enum { MOST_THREADS = 8, ROUNDS = 200 };

static udg_softmutex *mutex;
static volatile long count;

static void *add(void *number) {
  uint32_t me = (uint32_t)(uintptr_t)number;
  for (int round = 0; round < ROUNDS; round++) {
    OK(udg_softmutex_enter(mutex, me));
    long seen = count;
    /* Gives an intruder its chance, even on one processor. */
    if (round % 16 == 0) sched_yield();
    count = seen + 1;
    OK(udg_softmutex_leave(mutex, me));
  }
  return NULL;
}

static void no_update_is_lost(void) {
  static const uint32_t sizes[] = {1, 2, 3, MOST_THREADS};
  for (size_t a = 0; a < COUNT(algorithms); a++) {
    for (size_t s = 0; s < COUNT(sizes); s++) {
      pthread_t threads[MOST_THREADS];
      count = 0;
      OK(udg_softmutex_new(algorithms[a], sizes[s], &mutex));
      for (uintptr_t i = 0; i < sizes[s]; i++) threads[i] = start(add, (void *)i);
      for (uint32_t i = 0; i < sizes[s]; i++) finish(threads[i]);
      CHECK_EQ(count, sizes[s] * ROUNDS);
      udg_softmutex_free(mutex);
    }
  }
}

static void names_are_taken_in_any_case(void) {
  static const char *const names[] = {"PETERSON", "Eisenberg-McGuire", " test_and_set\n", "Test and Set"};
  for (size_t i = 0; i < COUNT(names); i++) {
    OK(udg_softmutex_new(names[i], 2, &mutex));
    udg_softmutex_free(mutex);
  }
}

static void a_refused_mutex_says_why_and_stores_nothing(void) {
  udg_softmutex *out = NULL;
  FAILS(udg_softmutex_new("native", 2, &out), EINVAL);
  for (size_t a = 0; a < COUNT(algorithms); a++) ERROR_SAYS(algorithms[a]);
  FAILS(udg_softmutex_new("knuth\033[2J", 2, &out), EINVAL);
  ERROR_SAYS("\"knuth\\u{1b}[2J\"");
  FAILS(udg_softmutex_new("", 2, &out), EINVAL);
  FAILS(udg_softmutex_new(NULL, 2, &out), EINVAL);
  FAILS(udg_softmutex_new("knuth", 2, NULL), EINVAL);
  FAILS(udg_softmutex_new("knuth", 0, &out), EINVAL);
  FAILS(udg_softmutex_new("knuth", 65537, &out), EINVAL);
  FAILS(udg_softmutex_new("knuth", UINT32_MAX, &out), EINVAL);
  ERROR_SAYS("1 to 65536");
  CHECK(out == NULL);
  FAILS(udg_softmutex_enter(NULL, 0), EINVAL);
  FAILS(udg_softmutex_leave(NULL, 0), EINVAL);
  udg_softmutex_free(NULL);
}

static void the_largest_mutex_serves_its_first_and_last_participants(void) {
  for (size_t a = 0; a < COUNT(algorithms); a++) {
    OK(udg_softmutex_new(algorithms[a], 65536, &mutex));
    OK(udg_softmutex_enter(mutex, 0));
    OK(udg_softmutex_leave(mutex, 0));
    uint32_t next = strcmp(algorithms[a], "alternation") == 0 ? 1 : 65535;
    OK(udg_softmutex_enter(mutex, next));
    OK(udg_softmutex_leave(mutex, next));
    udg_softmutex_free(mutex);
  }
}

static void misuse_is_refused_and_changes_nothing(void) {
  for (size_t a = 0; a < COUNT(algorithms); a++) {
    OK(udg_softmutex_new(algorithms[a], 2, &mutex));
    FAILS(udg_softmutex_enter(mutex, 2), EINVAL);
    ERROR_SAYS("0 to 1");
    FAILS(udg_softmutex_leave(mutex, 2), EINVAL);
    FAILS(udg_softmutex_leave(mutex, 0), EPERM);
    OK(udg_softmutex_enter(mutex, 0));
    FAILS(udg_softmutex_enter(mutex, 0), EDEADLK);
    ERROR_SAYS("participant 0");
    FAILS(udg_softmutex_leave(mutex, 1), EPERM);
    ERROR_SAYS("not inside");
    OK(udg_softmutex_leave(mutex, 0));
    FAILS(udg_softmutex_leave(mutex, 0), EPERM);
    OK(udg_softmutex_enter(mutex, 1));
    OK(udg_softmutex_leave(mutex, 1));
    udg_softmutex_free(mutex);
  }
}

int main(void) {
  RUN(no_update_is_lost);
  RUN(names_are_taken_in_any_case);
  RUN(a_refused_mutex_says_why_and_stores_nothing);
  RUN(the_largest_mutex_serves_its_first_and_last_participants);
  RUN(misuse_is_refused_and_changes_nothing);
}
