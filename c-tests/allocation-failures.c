/* Failing, saying why, and the order check call neither the allocator nor the loader. */
#include "actor.h"
#include "each-kernel.h"
#include "no-heap.h"

static void a_cycle_is_described_without_allocating(void) {
  enum { TASKS = 20 };
  udg_key *keys = objects((TASKS + 1) * sizeof *keys);
  for (int i = 0; i <= TASKS; i++) make_key(&keys[i], i == TASKS ? "last" : name_of_length(100), i % 4);
  OK(udg_lock(&keys[0]));
  for (int i = 1; i <= TASKS; i++) {
    struct actor *link = hire("link", 0);
    DOES(link, i % 2 ? share : udg_lock, &keys[i]);
    QUEUES(link, udg_lock, &keys[i - 1]);
    if (i == 1) BARE_FAILURE(udg_lock(&keys[1]), EDEADLK, "\"link\"");
  }
  BARE_FAILURE(udg_lock(&keys[TASKS]), EDEADLK, "\"last\"");
}

static int enq_the_file(udg_key *unused) {
  udg_resource file = resource("payroll", UDG_EXCLUSIVE);
  return (void)unused, udg_enq(&file, 1, UDG_FOREVER);
}

static void a_cycle_through_a_resource_is_described_without_allocating(void) {
  udg_key *key = objects(sizeof *key);
  struct actor *rival = hire("rival", 0);
  OK(udg_lock(key));
  DOES(rival, enq_the_file, NULL);
  QUEUES(rival, udg_lock, key);
  BARE_FAILURE(enq_the_file(NULL), EDEADLK, "payroll");
}

static void a_broken_order_of_levels_is_described_without_allocating(void) {
  udg_key *keys = objects(2 * sizeof *keys);
  OK(udg_key_init(&keys[0], &(udg_key_attr){.name = "low", .level = 1}));
  OK(udg_key_init(&keys[1], &(udg_key_attr){.name = "high", .level = 2}));
  OK(udg_lock(&keys[1]));
  BARE_FAILURE(udg_lock(&keys[0]), EDEADLK, "\"low\"");
  BARE_FAILURE(udg_lock(&keys[1]), EDEADLK, "\"high\"");
}

static void refusals_and_timeouts_are_described_without_allocating(void) {
  udg_key *key = objects(sizeof *key);
  udg_resource file = resource("payroll", UDG_EXCLUSIVE);
  udg_sem sem;
  struct actor *holder = hire("holder", 0);
  make_key(key, "ledger", UDG_QUEUE_FIFO);
  OK(udg_sem_init(&sem, 0, &(udg_sem_attr){.name = "drives"}));
  DOES(holder, udg_lock, key);
  DOES(holder, enq_the_file, NULL);
  OK(udg_set_name("main"));
  BARE_FAILURE(udg_unlock(key), EPERM, "\"ledger\"");
  BARE_FAILURE(udg_trylock(key), EBUSY, "\"ledger\"");
  BARE_FAILURE(udg_lock_timed(key, 0), ETIMEDOUT, "\"ledger\"");
  BARE_FAILURE(udg_lock_timed(key, MILLISECOND), ETIMEDOUT, "\"ledger\"");
  BARE_FAILURE(udg_sem_apply(&(udg_sem_step){&sem, -1, 0}, 1, MILLISECOND), ETIMEDOUT, "\"drives\"");
  BARE_FAILURE(udg_deq(&file, 1), EPERM, "payroll");
  BARE_FAILURE(udg_enq(&file, 1, MILLISECOND), ETIMEDOUT, "payroll");
  BARE_FAILURE(udg_lock_timed(key, -2), EINVAL, "timeout");
  BARE_FAILURE(udg_post(NULL, 0), EINVAL, "null");
  dismiss(holder);
  BARE_FAILURE(udg_lock(key), EOWNERDEAD, "\"ledger\"");
}

static void a_bad_setting_is_described_without_allocating(void) {
  static const char *const settings[][2] = {{"UDEGI_KERNEL", "a/b"},   {"UDEGI_CHECK", "everything"},
                                            {"UDEGI_SEED", "twelve"},  {"UDEGI_GROUP", "no such group"},
                                            {"UDEGI_INTERLOCK", "luck"}};
  static udg_key key;
  for (size_t i = 0; i < COUNT(settings); i++) {
    setenv("UDEGI_KERNEL", "k", 1);
    setenv(settings[i][0], settings[i][1], 1);
    BARE_FAILURE(udg_lock(&key), EINVAL, settings[i][0]);
    unsetenv(settings[i][0]);
  }
}

static void nest(udg_key *outer, udg_key *inner) {
  BARE(udg_lock(outer));
  BARE(pass_through(inner));
  BARE(udg_unlock(outer));
}

static FILE *reports;

/* The chain is long enough for the check's tables to grow. */
static void take_keys_in_both_orders(void) {
  static udg_key a, b, chain[5000];
  dup2(fileno(reports), 2);
  setenv("UDEGI_CHECK", "order", 1);
  make_key(&a, "a", 0), make_key(&b, "b", 0);
  OK(udg_set_name("main"));
  nest(&a, &b), nest(&b, &a);
  for (size_t i = 1; i < COUNT(chain); i++) nest(&chain[i - 1], &chain[i]);
  nest(&chain[COUNT(chain) - 1], &chain[COUNT(chain) - 20]);
  for (size_t i = 0; i < COUNT(chain); i++) BARE(udg_key_destroy(&chain[i]));
}

static void the_order_check_reports_inversions_without_allocating(void) {
  CHECK((reports = tmpfile()) != NULL);
  int status = status_of(start_job(take_keys_in_both_orders));
  const char *text = contents(reports);
  if (status != 0) fail_at(__FILE__, __LINE__, "the child failed: %s", text);
  CHECK_EQ(occurrences(text, "lock order inversion"), 2);
  SAYS(text, "holds the key \"b\" and asks for the key \"a\"");
}

int main(void) {
  if (!HEAP_IS_WATCHED) return skip_without_glibc();
  RUN_IN_EACH_KERNEL(a_cycle_is_described_without_allocating);
  RUN_IN_EACH_KERNEL(a_cycle_through_a_resource_is_described_without_allocating);
  RUN_IN_EACH_KERNEL(a_broken_order_of_levels_is_described_without_allocating);
  RUN_IN_EACH_KERNEL(refusals_and_timeouts_are_described_without_allocating);
  RUN_FRESH(a_bad_setting_is_described_without_allocating);
  RUN_FRESH(the_order_check_reports_inversions_without_allocating);
}
