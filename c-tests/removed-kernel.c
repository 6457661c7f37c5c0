/* While a kernel whose file has been removed has members, nobody gets a second one under its name. */
#include "check.h"
#include "agents.h"
#include "mounts.h"
#include "processors.h"

#include <ftw.h>

/* UDEGI_DIR, and the kernel's file in it. */
static char folder[128], file[256];

static void use_folder(const char *kernel) {
  snprintf(folder, sizeof folder, "%s/kernels", directory);
  snprintf(file, sizeof file, "%s/%s", folder, kernel);
  setenv("UDEGI_DIR", folder, 1);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place) {
  return (void)status, (void)type, (void)place, remove(path);
}

static void remove_tree(const char *path) { nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS); }
static void clear_up(void) { remove_tree(folder), remove_tree(path_of("moved")); }

/* 0 if there is no file. */
static ino_t inode_of_file(void) {
  struct stat status;
  return stat(file, &status) == 0 ? status.st_ino : 0;
}

/* ---- Ways to lose the file ---- */

static void remove_file(void) { CHECK_EQ(unlink(file), 0); }
static void rename_file(void) { CHECK_EQ(rename(file, path_of("moved")), 0); }
static void remove_folder(void) { remove_tree(folder), CHECK(access(folder, F_OK) != 0); }
static void rename_folder(void) { CHECK_EQ(rename(folder, path_of("moved")), 0); }
static void make_folder_anew(void) { remove_folder(), CHECK_EQ(mkdir(folder, 0700), 0); }

static void replace_by_copy(void) {
  copy_file(file, path_of("moved"));
  CHECK_EQ(rename(path_of("moved"), file), 0);
}

static void (*lose_file)(void);

/* ---- Tests ---- */

static void check_refused(struct agent *newcomer, errand *errand, const char *argument, int result) {
  ino_t before = inode_of_file();
  GIVES(newcomer, errand, argument, result);
  AGENT_SAYS(newcomer, "removed");
  CHECK_EQ(inode_of_file(), before);
}

enum { CLOSES_DESCRIPTORS = 1, IS_AN_ORPHAN = 2, KINDS_OF_MEMBER = 4 };

static void lose_it_under(int kind) {
  struct agent *member = new_member("k"), *newcomer = new_process(NULL);
  if (kind & IS_AN_ORPHAN) orphan(member = new_process(member));
  if (kind & CLOSES_DESCRIPTORS) DOES(member, close_descriptors, NULL);
  lose_file();
  check_refused(newcomer, attach, "k", ESTALE);

  DOES(member, lock, "key");
  struct agent *child = new_process(member);
  GIVES(child, try_lock, "key", EBUSY);
  begin_waiting(child, lock, "key");
  DOES(member, unlock, "key");
  CHECK_EQ(answer(child), 0);
  DOES(member, lock, "last key");
  orphan(child);
  GIVES(child, lock, "last key", EOWNERDEAD);
  check_refused(newcomer, attach, "k", ESTALE);

  kill_process(child);
  DOES(newcomer, attach, "k");
  DOES(newcomer, lock, "key");
  struct agent *next = new_member("k");
  GIVES(next, try_lock, "key", EBUSY);
  kill_process(newcomer), kill_process(next);
}

static void newcomers_are_refused_until_the_members_have_ended(void) {
  use_folder("k");
  for (int kind = scaled(0, KINDS_OF_MEMBER - 1); kind < KINDS_OF_MEMBER; kind++) lose_it_under(kind), clear_up();
}

static void so_is_a_first_call_that_would_attach(void) {
  use_folder("k");
  new_member("k");
  remove_file();
  setenv("UDEGI_KERNEL", "k", 1);
  check_refused(new_process(NULL), lock, NULL, ESTALE);
  clear_up();
}

static void so_is_the_system_scope_of_a_process_that_names_no_kernel(void) {
  use_folder("default");
  for (int is_attached = 0; is_attached < 2; is_attached++) {
    struct agent *holder = is_attached ? new_member("default") : new_process(NULL), *newcomer = new_process(NULL);
    DOES(holder, enq, "a");
    is_attached ? remove_file() : remove_folder();
    check_refused(newcomer, enq_use, "a", -ESTALE);
    check_refused(newcomer, enq, "b", -ESTALE);
    DOES(newcomer, lock, NULL);
    GIVES(new_thread(holder), enq_use, "a", 4);
    DOES(holder, enq, "b");
    kill_process(holder);
    DOES(newcomer, enq_use, "a"), DOES(newcomer, enq_use, "b");
    kill_process(newcomer);
    clear_up();
  }
}

static void other_names_and_folders_are_unaffected(void) {
  use_folder("k");
  DOES(new_member("k"), lock, "key");
  remove_folder();
  DOES(new_member("k2"), try_lock, "key");
  setenv("UDEGI_DIR", directory, 1);
  DOES(new_member("k"), try_lock, "key");
  clear_up();
}

static void a_file_that_is_put_back_may_be_joined(void) {
  use_folder("k");
  struct agent *newcomer = new_process(NULL);
  DOES(new_member("k"), lock, "key");
  rename_file();
  check_refused(newcomer, attach, "k", ESTALE);
  CHECK_EQ(rename(path_of("moved"), file), 0);
  DOES(newcomer, attach, "k");
  GIVES(newcomer, try_lock, "key", EBUSY);
  clear_up();
}

static int churn_locks(const void *unused) {
  for (;;) {
    int other = open(path_of("other"), O_RDWR | O_CREAT, 0600);
    for (int i = 0; i < 150; i++)
      CHECK_EQ(fcntl(other, F_SETLK, &(struct flock){.l_type = F_WRLCK, .l_start = 2 * i, .l_len = 1}), 0);
    close(other);
  }
  return (void)unused, 0;
}

/* Linux lists each processor's locks from the newest, and a reader skips some if earlier ones go meanwhile. */
static void a_member_is_found_while_other_locks_come_and_go(void) {
  use_folder("k");
  struct agent *member = new_process(NULL), *bystander = new_process(NULL), *newcomer = new_process(NULL);
  DOES(member, pin, NULL), DOES(bystander, pin, NULL), DOES(newcomer, pin, "last");
  DOES(member, attach, "k");
  remove_file();
  begin(bystander, churn_locks, NULL);
  AWAIT(bystander->has_begun);
  for (int i = 0; i < scaled(100, 5); i++) check_refused(newcomer, attach, "k", ESTALE);
  kill_process(bystander);
  clear_up();
}

/* Makes UDEGI_DIR an overlay. Its layers go with the mount namespace. */
static int mount_overlay(void) {
  if (!mount_small_disk(directory)) return 0;
  CHECK_EQ(chdir(directory), 0);
  CHECK(mkdir("lower", 0700) == 0 && mkdir("upper", 0700) == 0 && mkdir("work", 0700) == 0 && mkdir(folder, 0700) == 0);
  return mount("udegi", folder, "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work") == 0;
}

/* There a lock ends with its descriptor, although the file is still mapped. */
static void a_member_without_descriptors_is_found_on_overlayfs(void) {
  use_folder("k");
  if (!mount_overlay()) return (void)fputs("skipped, since overlayfs cannot be mounted here\n", stderr);
  struct agent *member = new_member("k"), *newcomer = new_process(NULL);
  DOES(member, close_descriptors, NULL);
  remove_file();
  check_refused(newcomer, attach, "k", ESTALE);
  kill_process(member);
  DOES(newcomer, attach, "k");
}

#define AFTER(loss) \
  (lose_file = loss, fresh_test = newcomers_are_refused_until_the_members_have_ended, run_test(#loss, in_fresh_directory))

int main(void) {
  unsetenv("UDEGI_KERNEL");
  AFTER(remove_file);
  AFTER(rename_file);
  AFTER(replace_by_copy);
  AFTER(remove_folder);
  AFTER(rename_folder);
  AFTER(make_folder_anew);
  RUN_FRESH(so_is_a_first_call_that_would_attach);
  RUN_FRESH(so_is_the_system_scope_of_a_process_that_names_no_kernel);
  RUN_FRESH(other_names_and_folders_are_unaffected);
  RUN_FRESH(a_file_that_is_put_back_may_be_joined);
  RUN_FRESH(a_member_is_found_while_other_locks_come_and_go);
  RUN_FRESH(a_member_without_descriptors_is_found_on_overlayfs);
}
