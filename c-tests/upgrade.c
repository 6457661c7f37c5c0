/* Attaching to a kernel of format version 1 upgrades it whole, or says why not and leaves it alone. */
#include "check.h"
#include "jobs.h"
#include "version-1.h"

#include <sys/resource.h>

static void areas_are_kept_byte_for_byte(void) {
  void *area;
  lay_out(FIXTURE("busy.txt"));
  check_busy_is_whole();
  FAILS(udg_common("tape", TAPE_BYTES + 1, &area), EINVAL);
  CHECK_EQ(files_in_directory(), 1);
}

static void held_keys_tell_of_their_dead_holders(void) {
  lay_out(FIXTURE("busy.txt"));
  struct books *books = attach_to_books();
  CHECK_EQ(tasks(), 1);
  /* This task has the slot that "posting" had, and is not taken for it. */
  FAILS(udg_unlock(&books->recursive), EPERM);
  CHECK_EQ(udg_lock(&books->recursive), EOWNERDEAD);
  ERROR_SAYS("\"posting\""), ERROR_SAYS("\"journal\"");
  CHECK_EQ(udg_trylock(&books->abandoned), EOWNERDEAD);
  ERROR_SAYS("\"night shift\""), ERROR_SAYS("給与 books+56");
  CHECK_EQ(udg_lock_shared(&books->read, 0), EOWNERDEAD);
  for (int i = 0; i < SHELVES; i++) CHECK_EQ(udg_lock(&books->shelves[i]), EOWNERDEAD);
  OK(udg_lock(&books->guard));
  OK(udg_unlock(&books->recursive));
  OK(udg_lock(&books->recursive));
}

static void the_last_of_a_crowd_of_dead_holders_are_named(void) {
  /* Version 1 remembers 64 tasks, and clears up process by process. */
  const int forgotten = 2 * CLERKS + 1 - 64;
  lay_out(FIXTURE("crowd.txt"));
  OK(udg_attach("k"));
  struct crowd *crowd = common("crowd", sizeof *crowd);
  for (int i = 0; i < 2 * CLERKS; i++) {
    char name[32];
    snprintf(name, sizeof name, "\"clerk %d.%d\"", i / CLERKS, i % CLERKS);
    CHECK_EQ(udg_lock(&crowd->keys[i / CLERKS][i % CLERKS]), EOWNERDEAD);
    if (i >= forgotten) ERROR_SAYS(name);
  }
}

static udg_key *contested;
static intptr_t served;

static void *take_turn(void *priority) {
  OK(udg_set_priority((intptr_t)priority));
  OK(udg_lock(contested));
  served = 10 * served + (intptr_t)priority;
  OK(udg_unlock(contested));
  return NULL;
}

/* The caller holds the key. Tasks of the priorities 1, 3 and 2 come in that order. */
static int order_of_service(udg_key *key) {
  pthread_t threads[3];
  contested = key, served = 0;
  for (size_t i = 0; i < COUNT(threads); i++) {
    threads[i] = start(take_turn, (void *)(intptr_t[]){1, 3, 2}[i]);
    AWAIT(udg_key_waiters(key) == i + 1);
  }
  OK(udg_unlock(key));
  for (size_t i = 0; i < COUNT(threads); i++) finish(threads[i]);
  return served;
}

static void keys_keep_their_queues_and_levels(void) {
  lay_out(FIXTURE("busy.txt"));
  struct books *books = attach_to_books();
  CHECK_EQ(udg_key_waiters(&books->held), 0);
  CHECK_EQ(udg_lock(&books->held), EOWNERDEAD);
  FAILS(udg_lock(&books->lower), EDEADLK);
  CHECK_EQ(order_of_service(&books->held), 132);
  OK(udg_lock(&books->ranked));
  CHECK_EQ(order_of_service(&books->ranked), 321);
}

static void what_the_dead_waited_for_works_again(void) {
  udg_resource master = {"PAYROLL", "master", 6, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};
  lay_out(FIXTURE("busy.txt"));
  struct books *books = attach_to_books();
  CHECK_EQ(udg_sem_value(&books->tickets), INT64_C(1) << 40);
  FAILS(udg_sem_apply(&(udg_sem_step){&books->drives, -1, 0}, 1, 0), ETIMEDOUT);
  ERROR_SAYS("\"drives\"");
  OK(udg_sem_apply(&(udg_sem_step){&books->drives, 20, UDG_NO_CEILING}, 1, 0));
  CHECK_EQ(udg_sem_value(&books->drives), 13);
  CHECK_EQ(udg_ecb_take(&books->posted), UDG_ECB_POSTED | 12);
  pthread_t waiter = start(wait_for_ecb, &books->awaited[1]);
  AWAIT(has_waiter(&books->awaited[1]));
  OK(udg_post(&books->awaited[1], 0));
  finish(waiter);
  OK(udg_cond_signal(&books->changed));
  OK(udg_enq(&master, 1, 0));
}

static void a_half_made_step_is_undone_and_the_interlock_is_kept(void) {
  lay_out(FIXTURE("torn.txt"));
  setenv("UDEGI_INTERLOCK", "dekker", 1);
  CHECK_EQ(udg_attach("k"), EINVAL);
  ERROR_SAYS("bakery, not dekker");
  check_file_is_untouched();
  unsetenv("UDEGI_INTERLOCK");
  OK(udg_attach("k"));
  CHECK(strcmp(udg_interlock(), "bakery") == 0);
  struct transfer *transfer = common("transfer", sizeof *transfer);
  CHECK_EQ(udg_sem_value(&transfer->from), 10);
  CHECK_EQ(udg_sem_value(&transfer->to), 0);
}

static void the_file_keeps_its_owner_group_and_mode(void) {
  struct stat status;
  lay_out(FIXTURE("busy.txt"));
  /* Only root can give a file away. */
  int is_given = chown(path_of("k"), geteuid() + 1, getegid() + 1) == 0;
  CHECK_EQ(chmod(path_of("k"), 0660), 0);
  OK(udg_attach_group("k", getegid() + is_given));
  CHECK(format_version() > 1);
  CHECK_EQ(stat(path_of("k"), &status), 0);
  CHECK_EQ(status.st_mode & 0777, 0660);
  CHECK_EQ(status.st_uid, geteuid() + is_given);
  CHECK_EQ(status.st_gid, getegid() + is_given);
}

static int starting_gun[2];

static void take_a_ticket(void) {
  char byte;
  close(starting_gun[1]);
  CHECK_EQ(read(starting_gun[0], &byte, 1), 0);
  OK(udg_p(&attach_to_books()->tickets));
}

static void many_that_start_at_once_get_one_kernel(void) {
  pid_t jobs[16];
  lay_out(FIXTURE("busy.txt"));
  CHECK_EQ(pipe(starting_gun), 0);
  for (size_t i = 0; i < COUNT(jobs); i++) jobs[i] = start_job(take_a_ticket);
  close(starting_gun[1]);
  for (size_t i = 0; i < COUNT(jobs); i++) finish_job(jobs[i]);
  CHECK_EQ(udg_sem_value(&attach_to_books()->tickets), (INT64_C(1) << 40) - COUNT(jobs));
  CHECK_EQ(files_in_directory(), 1);
}

static void check_refused(int code, const char *cause) {
  CHECK_EQ(udg_attach("k"), code);
  ERROR_SAYS(cause);
  check_file_is_untouched();
  CHECK_EQ(files_in_directory(), 1);
}

static void a_kernel_with_an_old_member_is_left_alone(void) {
  lay_out(FIXTURE("busy.txt"));
  int member = live_as(REPORTS);
  check_refused(EINVAL, "in use by an older udegi");
  ERROR_SAYS("let its processes end");
  close(member);
  check_busy_is_whole();
}

static rlim_t room;

static void attach_with_little_room(void) {
  CHECK_EQ(setrlimit(RLIMIT_FSIZE, &(struct rlimit){room, room}), 0);
  if (udg_attach("k") == 0 || format_version() > 1) return;
  check_refused(EFBIG, "upgrade the kernel");
  CHECK(live_as(REPORTS) >= 0);
}

static void no_room_for_the_copy_loses_nothing(void) {
  lay_out(FIXTURE("busy.txt"));
  /* Room runs out at each stage of the copy in turn. */
  const rlim_t step = scaled(1 << 16, 1 << 20);
  for (room = step; format_version() == 1; room += step) finish_job(start_job(attach_with_little_room));
  CHECK(room > 2 * step);
  check_busy_is_whole();
}

static void a_truncated_file_is_refused(void) {
  lay_out(FIXTURE("busy.txt"));
  for (off_t size = old.status.st_size - 1; size >= 16; size /= 4) {
    CHECK_EQ(truncate(path_of("k"), size), 0);
    remember_file();
    check_refused(EINVAL, "truncated");
  }
}

static int refusals;

static void attach_or_be_refused(void) {
  if (udg_attach("k") == 0) _exit(udg_set_name("newcomer") != 0);
  remember_file();
  check_refused(EINVAL, strstr(udg_last_error(), "is truncated") ? "is truncated" : "is damaged: ");
  CHECK_EQ(format_version(), 1);
  _exit(EINVAL);
}

static void try_in_a_job(void) {
  int status = status_of(start_job(attach_or_be_refused));
  CHECK(status == 0 || (WIFEXITED(status) && WEXITSTATUS(status) == EINVAL));
  refusals += status != 0;
}

static void damage_is_harmless_or_refused(void) {
  unsetenv("UDEGI_INTERLOCK");
  with_each_word_spoilt(FIXTURE("busy.txt"), try_in_a_job);
  with_each_word_spoilt(FIXTURE("torn.txt"), try_in_a_job);
  CHECK(refusals > 0);
}

int main(void) {
  skip_unless_little_endian();
  RUN_FRESH(areas_are_kept_byte_for_byte);
  RUN_FRESH(held_keys_tell_of_their_dead_holders);
  RUN_FRESH(the_last_of_a_crowd_of_dead_holders_are_named);
  RUN_FRESH(keys_keep_their_queues_and_levels);
  RUN_FRESH(what_the_dead_waited_for_works_again);
  RUN_FRESH(a_half_made_step_is_undone_and_the_interlock_is_kept);
  RUN_FRESH(the_file_keeps_its_owner_group_and_mode);
  RUN_FRESH(many_that_start_at_once_get_one_kernel);
  RUN_FRESH(a_kernel_with_an_old_member_is_left_alone);
  RUN_FRESH(no_room_for_the_copy_loses_nothing);
  RUN_FRESH(a_truncated_file_is_refused);
  fresh_test = damage_is_harmless_or_refused;
  run_test("damage_is_harmless_or_refused", in_fresh_directory_untimed);
}
