/* In a process that names no kernel, a resource of the system scope is also taken in the kernel "default". */
#include "check.h"
#include "agents.h"

static int enq_have(const void *rname) { return code_of(udg_enq_ret, rname, UDG_EXCLUSIVE, UDG_RET_HAVE); }
static int enq_test(const void *rname) { return code_of(udg_enq_ret, rname, UDG_EXCLUSIVE, UDG_RET_TEST); }
static int enq_chng(const void *rname) { return code_of(udg_enq_ret, rname, UDG_EXCLUSIVE, UDG_RET_CHNG); }
static int share(const void *rname) { return code_of(udg_enq_ret, rname, UDG_SHARED, UDG_RET_USE); }
static int deq_have(const void *rname) { return code_of(udg_deq_ret, rname, UDG_EXCLUSIVE, UDG_RET_HAVE); }

/* Each letter is a resource: a small one of the system scope, and a capital of the step scope. */
static size_t spell(udg_resource *list, const char *letters) {
  size_t n = 0;
  for (; letters[n]; n++)
    list[n] = (udg_resource){"TEST", &letters[n], 1, UDG_EXCLUSIVE, letters[n] < 'a' ? UDG_SCOPE_STEP : UDG_SCOPE_SYSTEM};
  return n;
}

static int enq_within(const char *letters, int64_t timeout) {
  udg_resource list[8];
  return udg_enq(list, spell(list, letters), timeout);
}

static int enq_list(const void *letters) { return enq_within(letters, UDG_FOREVER); }
static int enq_at_once(const void *letters) { return enq_within(letters, 0); }
static int enq_briefly(const void *letters) { return enq_within(letters, MILLISECOND); }

static int deq_list(const void *letters) {
  udg_resource list[8];
  return udg_deq(list, spell(list, letters));
}

static void check_free(struct agent *agent, const char *letters) {
  DOES(agent, enq_at_once, letters);
  DOES(agent, deq_list, letters);
}

/* ---- Exclusion ---- */

enum kind { FRESH, HAS_USED_A_KEY, ATTACHED, KINDS };

static struct agent *process_of_kind(enum kind kind) {
  struct agent *agent = kind == ATTACHED ? new_member("default") : new_process(NULL);
  if (kind == HAS_USED_A_KEY) DOES(agent, lock, NULL), DOES(agent, unlock, NULL);
  return agent;
}

static void processes_of_every_kind_exclude_each_other(void) {
  errand *const ways[] = {enq, enq_have, enq_use, enq_list, enq_at_once, enq_briefly};
  for (int pair = 0; pair < KINDS * KINDS; pair++) {
    struct agent *holder = process_of_kind(pair % KINDS), *rival = process_of_kind(pair / KINDS);
    DOES(holder, ways[pair % COUNT(ways)], "a");
    GIVES(rival, enq_test, "a", 4);
    GIVES(rival, enq_use, "a", 4);
    GIVES(rival, share, "a", 4);
    GIVES(rival, enq_at_once, "a", ETIMEDOUT);
    GIVES(rival, enq_briefly, "a", ETIMEDOUT);
    GIVES(rival, deq_have, "a", 8);
    check_free(rival, "b");
    begin_waiting(rival, pair % 2 ? enq : enq_have, "a");
    CHECK(!rival->has_answered);
    DOES(holder, pair % 2 ? deq : deq_have, "a");
    CHECK_EQ(answer(rival), 0);
    GIVES(holder, enq_use, "a", 4);
    DOES(rival, deq, "a");
    kill_process(holder), kill_process(rival);
  }
}

static void only_the_first_request_takes_anything(void) {
  struct agent *holder = new_process(NULL), *rival = new_process(NULL);
  DOES(holder, enq_test, "a");
  GIVES(holder, enq_chng, "a", 8);
  check_free(rival, "a");
  DOES(holder, enq, "a");
  GIVES(holder, enq_test, "a", 8);
  GIVES(holder, enq_use, "a", 8);
  GIVES(holder, enq_have, "a", 8);
  GIVES(holder, enq, "a", -EDEADLK);
  GIVES(rival, enq_use, "a", 4);
  DOES(holder, deq, "a");
  check_free(rival, "a");
}

static void sharers_share_until_one_is_alone_and_changes(void) {
  struct agent *first = new_process(NULL), *sibling = new_thread(first), *second = new_process(NULL);
  struct agent *member = new_member("default");
  DOES(first, share, "a"), DOES(second, share, "a");
  GIVES(member, enq_use, "a", 4);
  GIVES(first, enq_chng, "a", 4);
  DOES(sibling, share, "a"), DOES(member, share, "a");
  DOES(second, deq, "a"), DOES(member, deq, "a");
  GIVES(first, enq_chng, "a", 4);
  DOES(sibling, deq, "a");
  GIVES(member, enq_use, "a", 4);
  DOES(first, enq_chng, "a");
  GIVES(second, share, "a", 4);
  GIVES(sibling, share, "a", 4);
  DOES(first, deq, "a");
  check_free(member, "a");
}

static void processes_are_served_in_order_of_arrival(void) {
  struct agent *member = new_member("default"), *waiters[] = {new_process(NULL), new_process(NULL)};
  struct agent *sibling = new_thread(waiters[0]);
  DOES(member, enq, "a");
  for (int i = 0; i < 2; i++) {
    begin(waiters[i], enq, "a");
    AWAIT(waiters[i]->has_answered || ask(member, count_waiting, NULL) == i + 1);
    CHECK(!waiters[i]->has_answered);
  }
  GIVES(sibling, count_waiting, NULL, 1);
  DOES(member, deq, "a");
  CHECK_EQ(answer(waiters[0]), 0);
  CHECK(!waiters[1]->has_answered);
  DOES(waiters[0], deq, "a");
  CHECK_EQ(answer(waiters[1]), 0);
}

/* ---- Lists ---- */

static void a_list_may_mix_the_scopes(void) {
  struct agent *holder = new_process(NULL), *sibling = new_thread(holder), *rival = new_process(NULL);
  DOES(holder, enq_list, "aSb");
  check_free(rival, "S");
  GIVES(sibling, enq_at_once, "S", ETIMEDOUT);
  GIVES(rival, enq_use, "a", 4);
  GIVES(holder, deq_list, "aT", EPERM);
  GIVES(holder, deq_list, "ac", EPERM);
  GIVES(rival, enq_use, "a", 4);
  begin_waiting(rival, enq_list, "Sba");
  DOES(holder, deq_list, "a");
  CHECK(!rival->has_answered);
  DOES(holder, deq_list, "bS");
  CHECK_EQ(answer(rival), 0);
  check_free(sibling, "S");
  GIVES(sibling, enq_use, "b", 4);
}

static void a_list_that_fails_leaves_nothing_held(void) {
  static const struct { const char *letters; int result; } lists[] = {
      {"aSr", ETIMEDOUT}, {"aST", ETIMEDOUT}, {"aSt", ETIMEDOUT}, {"aSm", EDEADLK},
      {"aSM", EDEADLK},   {"aSa", EINVAL},    {"aSS", EINVAL}};
  struct agent *asker = new_process(NULL), *sibling = new_thread(asker), *rival = new_process(NULL);
  DOES(rival, enq_list, "r"), DOES(sibling, enq_list, "tT"), DOES(asker, enq_list, "mM");
  for (size_t i = 0; i < 2 * COUNT(lists); i++) {
    GIVES(asker, i % 2 ? enq_briefly : enq_at_once, lists[i / 2].letters, lists[i / 2].result);
    check_free(rival, "a"), check_free(sibling, "aS");
    GIVES(rival, enq_use, "m", 4);
  }
  DOES(rival, deq, "r");
  check_free(sibling, "r");
}

/* ---- Cycles ---- */

/* A task that holds one thing and wants another. Null is its process's own key. */
struct link {
  struct agent *agent;
  const char *holds, *wants;
};

static int take(const void *thing) { return thing ? -enq(thing) : lock(NULL); }
static int give(const void *thing) { return thing ? -deq(thing) : unlock(NULL); }

static void hold_and_wait_but_for_the_last(const struct link *ring, int n, int last) {
  for (int i = 0; i < n; i++) DOES(ring[i].agent, take, ring[i].holds);
  for (int i = (last + 1) % n; i != last; i = (i + 1) % n) begin_waiting(ring[i].agent, take, ring[i].wants);
}

/* Lets each task give up all that it has once it has its answer. Returns how many got EDEADLK. */
static int unwind(const struct link *ring, int n) {
  int refused = 0;
  for (unsigned left = (1u << n) - 1, i = 0; left; i = (i + 1) % n, usleep(50)) {
    struct agent *agent = ring[i].agent;
    if (!(left >> i & 1) || !agent->has_answered) continue;
    if (agent->result == EDEADLK) refused++;
    else CHECK_EQ(agent->result, 0), DOES(agent, give, ring[i].wants);
    DOES(agent, give, ring[i].holds);
    left &= ~(1u << i);
  }
  return refused;
}

static void close_from_each_side(const struct link *pair) {
  for (int last = 0; last < 2; last++) {
    hold_and_wait_but_for_the_last(pair, 2, last);
    begin(pair[last].agent, take, pair[last].wants);
    CHECK_EQ(unwind(pair, 2), 1);
  }
}

static void a_cycle_of_resources_between_processes_is_refused_once(void) {
  close_from_each_side((struct link[]){{new_process(NULL), "a", "b"}, {new_process(NULL), "b", "a"}});
  close_from_each_side((struct link[]){{new_process(NULL), "a", "b"}, {new_member("default"), "b", "a"}});
}

static void so_is_one_of_a_key_and_a_resource_in_one_process(void) {
  struct agent *process = new_process(NULL);
  close_from_each_side((struct link[]){{process, NULL, "a"}, {new_thread(process), "a", NULL}});
}

/* Finding one takes a while, so a ring for each task that can close it waits at the same time. So does
 * a fourth, which stays open. */
static void so_is_one_between_processes_that_passes_through_a_key(void) {
  static const char *const names[][2] = {{"a", "b"}, {"c", "d"}, {"e", "f"}, {"g", "h"}};
  struct link rings[4][3], *open_ring = rings[3];
  for (int i = 3; i >= 0; i--) {
    struct agent *process = new_process(NULL);
    rings[i][0] = (struct link){new_process(NULL), names[i][0], names[i][1]};
    rings[i][1] = (struct link){process, names[i][1], NULL};
    rings[i][2] = (struct link){new_thread(process), NULL, names[i][0]};
    hold_and_wait_but_for_the_last(rings[i], 3, i % 3);
  }
  for (int i = 0; i < 3; i++) begin(rings[i][i].agent, take, rings[i][i].wants);
  for (int i = 0; i < 3; i++) CHECK_EQ(unwind(rings[i], 3), 1);
  DOES(open_ring[0].agent, give, open_ring[0].holds);
  CHECK_EQ(unwind(open_ring + 1, 2), 0);
}

/* ---- Ends and forks ---- */

static void the_end_of_a_thread_or_a_process_releases(void) {
  struct agent *process = new_process(NULL), *thread = new_thread(process), *rival = new_process(NULL);
  DOES(thread, enq, "a"), DOES(process, enq, "b");
  GIVES(rival, enq_use, "a", 4);
  begin_waiting(rival, enq, "a");
  end_thread(thread);
  CHECK_EQ(answer(rival), 0);
  GIVES(rival, enq_use, "b", 4);
  begin_waiting(rival, enq, "b");
  kill_process(process);
  CHECK_EQ(answer(rival), 0);
}

static void a_forked_child_holds_nothing_against_others(void) {
  struct agent *parent = new_process(NULL), *rival = new_process(NULL);
  DOES(parent, enq_list, "ab");
  struct agent *child = new_process(parent), *idler = new_process(parent);
  GIVES(child, enq_use, "a", 4);
  DOES(child, deq, "a");
  GIVES(rival, enq_use, "a", 4);
  DOES(child, enq, "c");
  GIVES(parent, enq_use, "c", 4);
  kill_process(child);
  DOES(parent, enq, "c");
  GIVES(rival, enq_use, "b", 4);
  DOES(parent, deq, "a");
  check_free(rival, "a");
  orphan(idler);
  DOES(rival, enq, "b");
}

/* ---- What stays private ---- */

static int count_visit(const void *name) { return (*(int *)common(name, sizeof(int)))++; }

static void common_areas_stay_private(void) {
  for (int i = 0; i < 2 * KINDS - 1; i++) {
    struct agent *process = process_of_kind(i % KINDS);
    check_free(process, "a");
    GIVES(process, count_visit, "area", 0);
    GIVES(process, count_visit, "area", 1);
    DOES(process, try_lock, "key");
  }
}

static void nothing_else_makes_the_default_kernel(void) {
  struct agent *process = process_of_kind(HAS_USED_A_KEY);
  check_free(process, "S");
  check_free(new_member("other"), "a");
  CHECK(access(path_of("default"), F_OK) != 0);
  check_free(process, "a");
  CHECK_EQ(access(path_of("default"), F_OK), 0);
}

/* ---- Without the default kernel ---- */

static FILE *errors;
static int divert_errors(const void *unused) { return (void)unused, dup2(fileno(errors), 2) != 2; }

static int warnings_after_some_work(void) {
  CHECK((errors = tmpfile()) != NULL);
  struct agent *process = new_process(NULL), *sibling = new_thread(process);
  DOES(process, divert_errors, NULL);
  DOES(process, enq_list, "aS");
  GIVES(sibling, enq_use, "a", 4);
  begin_waiting(sibling, enq, "a");
  DOES(process, deq_list, "aS");
  CHECK_EQ(answer(sibling), 0);
  check_free(process, "b");
  kill_process(process);
  int lines = 0;
  rewind(errors);
  for (char line[2048]; fgets(line, sizeof line, errors); lines++)
    CHECK(strstr(line, "excludes no other process") && strchr(line, '\n'));
  fclose(errors);
  return lines;
}

static const char foreign[] = "This file is no kernel.\n";

static void write_foreign_file(const char *name) {
  int file = open(path_of(name), O_WRONLY | O_CREAT, 0600);
  CHECK_EQ(write(file, foreign, sizeof foreign), sizeof foreign);
  close(file);
}

static void a_usable_directory_draws_no_warning(void) { CHECK_EQ(warnings_after_some_work(), 0); }

static void an_unusable_directory_draws_one(void) {
  write_foreign_file("file");
  setenv("UDEGI_DIR", path_of("file/kernels"), 1);
  CHECK_EQ(warnings_after_some_work(), 1);
}

static void a_foreign_file_draws_one_and_is_left_alone(void) {
  char text[2 * sizeof foreign];
  write_foreign_file("default");
  CHECK_EQ(warnings_after_some_work(), 1);
  CHECK_EQ(read(open(path_of("default"), O_RDONLY), text, sizeof text), sizeof foreign);
  CHECK(strcmp(text, foreign) == 0);
}

int main(void) {
  unsetenv("UDEGI_KERNEL");
  RUN_FRESH(processes_of_every_kind_exclude_each_other);
  RUN_FRESH(only_the_first_request_takes_anything);
  RUN_FRESH(sharers_share_until_one_is_alone_and_changes);
  RUN_FRESH(processes_are_served_in_order_of_arrival);
  RUN_FRESH(a_list_may_mix_the_scopes);
  RUN_FRESH(a_list_that_fails_leaves_nothing_held);
  RUN_FRESH(a_cycle_of_resources_between_processes_is_refused_once);
  RUN_FRESH(so_is_one_of_a_key_and_a_resource_in_one_process);
  if (interlock_is_native()) RUN_FRESH(so_is_one_between_processes_that_passes_through_a_key);
  RUN_FRESH(the_end_of_a_thread_or_a_process_releases);
  RUN_FRESH(a_forked_child_holds_nothing_against_others);
  RUN_FRESH(common_areas_stay_private);
  RUN_FRESH(nothing_else_makes_the_default_kernel);
  RUN_FRESH(a_usable_directory_draws_no_warning);
  RUN_FRESH(an_unusable_directory_draws_one);
  RUN_FRESH(a_foreign_file_draws_one_and_is_left_alone);
}
