/* The wait-free objects: snapshot, lattice agreement and renaming. */
#include "check.h"

#include <sys/time.h>
#include <sys/wait.h>

enum { MOST = 64, WORDS = 3, UPDATES = 300, UNTOUCHED = 777 };
static const uint32_t sizes[] = {1, 2, 3, 7, MOST};

static uint32_t n;
static udg_snapshot *snapshot;
static udg_lattice *lattice;
static udg_renaming *renaming;
static pthread_barrier_t together;

static void run_everyone(void *(*body)(void *)) {
  pthread_t threads[MOST];
  CHECK_EQ(pthread_barrier_init(&together, NULL, n), 0);
  for (uintptr_t i = 0; i < n; i++) threads[i] = start(body, (void *)i);
  for (uint32_t i = 0; i < n; i++) finish(threads[i]);
  CHECK_EQ(pthread_barrier_destroy(&together), 0);
}

static uint32_t line_up(void *number) {
  pthread_barrier_wait(&together);
  return (uint32_t)(uintptr_t)number;
}

/* Runs first. A kernel that started would refuse this setting, as the last call shows. */
static void the_objects_do_not_start_the_kernel(void) {
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0) {
    uint64_t word = 1;
    setenv("UDEGI_INTERLOCK", "no-such-interlock", 1);
    OK(udg_snapshot_new(1, &snapshot));
    OK(udg_snapshot_update(snapshot, 0, 1));
    OK(udg_snapshot_scan(snapshot, 0, &word));
    OK(udg_lattice_new(1, 1, &lattice));
    OK(udg_lattice_agree(lattice, 0, &word));
    OK(udg_renaming_new(1, &renaming));
    OK(udg_renaming_rename(renaming, 0, 5, &word));
    CHECK_EQ(udg_set_priority(1), EINVAL);
    _exit(0);
  }
  int status;
  CHECK_EQ(waitpid(child, &status, 0), child);
  CHECK_EQ(status, 0);
}

static void values_start_at_zero_and_a_scan_fills_n_of_them(void) {
  uint64_t values[4] = {UNTOUCHED, UNTOUCHED, UNTOUCHED, UNTOUCHED};
  OK(udg_snapshot_new(3, &snapshot));
  OK(udg_snapshot_update(snapshot, 1, UINT64_MAX));
  OK(udg_snapshot_scan(snapshot, 2, values));
  CHECK(values[0] == 0 && values[1] == UINT64_MAX && values[2] == 0 && values[3] == UNTOUCHED);
  udg_snapshot_free(snapshot);
}

struct view {
  uint64_t sum, values[MOST];
};
static struct view views[MOST * UPDATES];

static void *update_and_scan(void *number) {
  uint32_t me = line_up(number);
  for (uint64_t turn = 0; turn < UPDATES; turn++) {
    struct view *view = &views[me * UPDATES + turn];
    OK(udg_snapshot_update(snapshot, me, turn + 1));
    OK(udg_snapshot_scan(snapshot, me, view->values));
    CHECK_EQ(view->values[me], turn + 1);
    view->sum = 0;
    for (uint32_t i = 0; i < n; i++) view->sum += view->values[i];
  }
  return NULL;
}

static int by_sum(const void *a, const void *b) {
  return (int)((const struct view *)a)->sum - (int)((const struct view *)b)->sum;
}

static void all_scans_lie_on_one_rising_line(void) {
  for (size_t s = 0; s < COUNT(sizes); s++) {
    OK(udg_snapshot_new(n = sizes[s], &snapshot));
    run_everyone(update_and_scan);
    qsort(views, n * UPDATES, sizeof *views, by_sum);
    for (uint32_t v = 1; v < n * UPDATES; v++)
      for (uint32_t i = 0; i < n; i++) CHECK(views[v - 1].values[i] <= views[v].values[i]);
    CHECK_EQ(views[n * UPDATES - 1].sum, n * UPDATES);
    udg_snapshot_free(snapshot);
  }
}

static atomic_int refused;

/* A timer's signal comes, sooner or later, while the participant is in a call. */
static void intrude(int signal_number) {
  (void)signal_number;
  uint64_t values[MOST];
  if (!refused && udg_snapshot_scan(snapshot, 0, values) == EBUSY) refused = 1;
}

static void a_participant_that_is_in_a_call_is_busy(void) {
  uint64_t values[MOST], last = 0;
  OK(udg_snapshot_new(MOST, &snapshot));
  signal(SIGVTALRM, intrude);
  CHECK_EQ(setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL), 0);
  while (!refused) OK(udg_snapshot_update(snapshot, 0, ++last));
  CHECK_EQ(setitimer(ITIMER_VIRTUAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL), 0);
  ERROR_SAYS("participant 0 of the snapshot is already in a call");
  OK(udg_snapshot_scan(snapshot, 0, values));
  CHECK_EQ(values[0], last);
  udg_snapshot_free(snapshot);
}

static uint64_t sets[MOST][WORDS];

static void *agree(void *number) {
  uint32_t me = line_up(number);
  sets[me][0] = sets[me][WORDS - 1] = UINT64_C(1) << me;
  OK(udg_lattice_agree(lattice, me, sets[me]));
  return NULL;
}

static void agreed_sets_are_nested_unions_of_whole_inputs(void) {
  for (size_t s = 0; s < COUNT(sizes); s++) {
    OK(udg_lattice_new(n = sizes[s], WORDS, &lattice));
    run_everyone(agree);
    for (uint32_t a = 0; a < n; a++) {
      uint64_t set = sets[a][0];
      CHECK((set >> a & 1) && set >> (n - 1) <= 1 && sets[a][1] == 0 && sets[a][WORDS - 1] == set);
      for (uint32_t b = 0; b < n; b++) CHECK((set & sets[b][0]) == set || (set | sets[b][0]) == set);
    }
    udg_lattice_free(lattice);
  }
}

static uint64_t names[MOST];

static uint64_t key_of(uint32_t participant) { return participant * UINT64_C(0x9E3779B97F4A7C15); }

static void *take_name(void *number) {
  uint32_t me = line_up(number);
  OK(udg_renaming_rename(renaming, me, key_of(me), &names[me]));
  return NULL;
}

static void names_are_unique_in_range_and_in_the_order_of_their_keys(void) {
  for (size_t s = 0; s < COUNT(sizes); s++) {
    OK(udg_renaming_new(n = sizes[s], &renaming));
    run_everyone(take_name);
    for (uint32_t a = 0; a < n; a++) {
      CHECK(names[a] >= 1 && names[a] >> (n - 1) <= 1);
      for (uint32_t b = 0; b < n; b++) {
        int order;
        OK(udg_renaming_compare(names[a], names[b], &order));
        CHECK_EQ(order, (key_of(a) > key_of(b)) - (key_of(a) < key_of(b)));
      }
    }
    udg_renaming_free(renaming);
  }
}

static void bad_sizes_make_nothing(void) {
  static const uint32_t bad[] = {0, MOST + 1, UINT32_MAX};
  snapshot = NULL, lattice = NULL, renaming = NULL;
  for (size_t i = 0; i < COUNT(bad); i++) {
    FAILS(udg_snapshot_new(bad[i], &snapshot), EINVAL);
    FAILS(udg_lattice_new(bad[i], 1, &lattice), EINVAL);
    FAILS(udg_renaming_new(bad[i], &renaming), EINVAL);
    ERROR_SAYS("1 to 64 participants");
  }
  FAILS(udg_lattice_new(2, 0, &lattice), EINVAL);
  FAILS(udg_lattice_new(2, 1025, &lattice), EINVAL);
  ERROR_SAYS("1 to 1024 words, not 1025");
  FAILS(udg_snapshot_new(2, NULL), EINVAL);
  FAILS(udg_lattice_new(2, 1, NULL), EINVAL);
  FAILS(udg_renaming_new(2, NULL), EINVAL);
  CHECK(!snapshot && !lattice && !renaming);
  udg_snapshot_free(NULL);
  udg_lattice_free(NULL);
  udg_renaming_free(NULL);
}

static void bad_calls_and_second_calls_change_nothing(void) {
  uint64_t words[2] = {UNTOUCHED, UNTOUCHED}, set = 1, name;
  int order;
  OK(udg_snapshot_new(2, &snapshot));
  OK(udg_lattice_new(2, 1, &lattice));
  OK(udg_renaming_new(2, &renaming));

  FAILS(udg_snapshot_update(snapshot, 2, 1), EINVAL);
  ERROR_SAYS("participant 2 of the snapshot does not exist; they are numbered 0 to 1");
  FAILS(udg_snapshot_update(NULL, 0, 1), EINVAL);
  FAILS(udg_snapshot_scan(snapshot, UINT32_MAX, words), EINVAL);
  FAILS(udg_snapshot_scan(snapshot, 0, NULL), EINVAL);
  FAILS(udg_snapshot_scan(snapshot, 0, MISALIGNED(&words[0])), EINVAL);
  FAILS(udg_lattice_agree(NULL, 0, words), EINVAL);
  FAILS(udg_lattice_agree(lattice, 2, words), EINVAL);
  FAILS(udg_lattice_agree(lattice, 0, NULL), EINVAL);
  FAILS(udg_renaming_rename(NULL, 0, 1, words), EINVAL);
  FAILS(udg_renaming_rename(renaming, 2, 1, words), EINVAL);
  FAILS(udg_renaming_rename(renaming, 0, 1, NULL), EINVAL);
  FAILS(udg_renaming_compare(0, 1, &order), EINVAL);
  FAILS(udg_renaming_compare(1, 1, NULL), EINVAL);

  OK(udg_lattice_agree(lattice, 0, &set));
  FAILS(udg_lattice_agree(lattice, 0, words), EINVAL);
  ERROR_SAYS("participant 0 of the lattice agreement has had its one call");
  set = 2;
  OK(udg_lattice_agree(lattice, 1, &set));
  CHECK_EQ(set, 3);
  OK(udg_renaming_rename(renaming, 0, 9, &name));
  FAILS(udg_renaming_rename(renaming, 0, 9, words), EINVAL);
  CHECK(name == 1 && words[0] == UNTOUCHED && words[1] == UNTOUCHED);

  udg_snapshot_free(snapshot);
  udg_lattice_free(lattice);
  udg_renaming_free(renaming);
}

int main(void) {
  RUN(the_objects_do_not_start_the_kernel);
  RUN(values_start_at_zero_and_a_scan_fills_n_of_them);
  RUN(all_scans_lie_on_one_rising_line);
  RUN(a_participant_that_is_in_a_call_is_busy);
  RUN(agreed_sets_are_nested_unions_of_whole_inputs);
  RUN(names_are_unique_in_range_and_in_the_order_of_their_keys);
  RUN(bad_sizes_make_nothing);
  RUN(bad_calls_and_second_calls_change_nothing);
  return 0;
}
