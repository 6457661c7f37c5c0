/* Each environment variable takes what people type, or is refused by name. */
#include "check.h"
#include "jobs.h"
#include <grp.h>

static const char *variable, *typed;
static void (*expectation)(void);

static void set_and_expect(void) {
  setenv(variable, typed, 1);
  expectation();
}

static void try_value(const char *name, const char *value, void (*expect)(void)) {
  static char title[512];
  snprintf(title, sizeof title, "%s=[%s]", name, value);
  variable = name, typed = value, expectation = expect, fresh_test = set_and_expect;
  run_test(title, in_fresh_directory);
}

/* The value as shells, editors and files of settings leave it. */
static void try_spellings(const char *name, const char *value, void (*expect)(void)) {
  static const char *const around[][2] = {
      {"", ""}, {" \t", " \r\n"}, {"\xef\xbb\xbf", "\xc2\xa0"}, {"\"", "\"\r"}, {" '", " '"}};
  for (size_t i = 0; i < COUNT(around); i++) {
    char spelling[256];
    snprintf(spelling, sizeof spelling, "%s%s%s", around[i][0], value, around[i][1]);
    try_value(name, spelling, expect);
  }
}

static int exists(const char *name) { return access(path_of(name), F_OK) == 0; }

static void is_refused(void) {
  setenv("UDEGI_KERNEL", "jobs", 0);
  for (int again = 0; again < 2; again++) CHECK_EQ(udg_set_name("main"), EINVAL);
  ERROR_SAYS(variable);
  CHECK(!strchr(udg_last_error(), '\033') && !exists("jobs"));
  /* Nothing has started, so the program can mend it. */
  unsetenv("UDEGI_KERNEL");
  unsetenv(variable);
  OK(udg_set_name("main"));
}

static void is_native(void) { OK(udg_set_name("main")), CHECK(strcmp(udg_interlock(), "native") == 0); }
static void is_eisenberg(void) { CHECK(strcmp(udg_interlock(), "eisenberg-mcguire") == 0); }

static int inversion_is_reported(void) {
  static udg_key a, b;
  int output = dup(2), reports = open(path_of("reports"), O_CREAT | O_WRONLY, 0600);
  CHECK_EQ(dup2(reports, 2), 2);
  OK(udg_key_init(&a, &(udg_key_attr){.name = "a"}));
  OK(udg_key_init(&b, &(udg_key_attr){.name = "b"}));
  OK(udg_lock(&a)), lock_and_unlock(&b), OK(udg_unlock(&a));
  OK(udg_lock(&b)), lock_and_unlock(&a), OK(udg_unlock(&b));
  CHECK_EQ(dup2(output, 2), 2);
  return lseek(reports, 0, SEEK_END) > 0;
}
static void checks_order(void) { CHECK(inversion_is_reported()); }
static void checks_nothing(void) { CHECK(!inversion_is_reported()); }

static uint64_t *drawn;

static void draws(void) {
  udg_requests *queue;
  void *item;
  OK(udg_requests_new(&(udg_requests_attr){.queue = UDG_QUEUE_RANDOM}, &queue));
  for (uintptr_t i = 0; i < 16; i++) OK(udg_requests_put(queue, (void *)i, 0, 0));
  for (int i = 0; i < 16; i++) OK(udg_requests_take(queue, &item, 0)), *drawn = *drawn << 4 | (uintptr_t)item;
  udg_requests_free(queue);
}
static void draws_alike(void) {
  uint64_t before = *drawn;
  draws();
  CHECK(*drawn == before);
}
static void draws_otherwise(void) {
  uint64_t before = *drawn;
  draws();
  CHECK(*drawn != before);
}

static void attaches(void) { OK(udg_set_name("main")), CHECK(exists("Night jobs")); }
static void stays_private(void) { OK(udg_set_name("main")), CHECK_EQ(rmdir(directory), 0), mkdir(directory, 0700); }

static void is_the_directory(void) {
  CHECK_EQ(chdir(directory), 0);
  OK(udg_attach("jobs"));
  CHECK(exists("jobs"));
}
static void is_home(void) {
  setenv("HOME", directory, 1);
  OK(udg_attach("jobs"));
  CHECK(exists("jobs"));
}
static void is_refused_without_a_home(void) { unsetenv("HOME"), is_refused(); }

static void has_mode(mode_t mode) {
  struct stat file;
  OK(udg_attach("jobs"));
  CHECK(stat(path_of("jobs"), &file) == 0 && file.st_gid == getegid());
  CHECK_EQ(file.st_mode & 0777, mode);
}
static void is_shared_with_my_group(void) { has_mode(0660); }
static void is_not_shared(void) { has_mode(0600); }

int main(void) {
  try_spellings("UDEGI_INTERLOCK", "Eisenberg_McGuire", is_eisenberg);
  try_spellings("UDEGI_INTERLOCK", "", is_native);
  try_value("UDEGI_INTERLOCK", "deker\033[2J", is_refused);
  try_value("UDEGI_INTERLOCK", "alternation", is_refused);
  try_value("UDEGI_INTERLOCK", "\"", is_refused);

  try_spellings("UDEGI_CHECK", "Order", checks_order);
  try_value("UDEGI_CHECK", "NONE", checks_nothing);
  try_value("UDEGI_CHECK", "", checks_nothing);
  try_value("UDEGI_CHECK", "1", is_refused);

  drawn = mmap(NULL, sizeof *drawn, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  try_value("UDEGI_SEED", "255", draws);
  try_spellings("UDEGI_SEED", "0XfF", draws_alike);
  try_value("UDEGI_SEED", "+0255", draws_alike);
  try_value("UDEGI_SEED", "-1", draws_otherwise);
  try_value("UDEGI_SEED", "18446744073709551615", draws_alike);
  try_value("UDEGI_SEED", "", draws_otherwise);
  try_value("UDEGI_SEED", "18446744073709551616", is_refused);
  try_value("UDEGI_SEED", "1,000", is_refused);

  try_spellings("UDEGI_KERNEL", "Night jobs", attaches);
  try_value("UDEGI_KERNEL", " \r", stays_private);
  try_value("UDEGI_KERNEL", "../jobs", is_refused);
  try_value("UDEGI_KERNEL", "caf\xe9", is_refused);

  try_spellings("UDEGI_DIR", "./", is_the_directory);
  try_value("UDEGI_DIR", "~", is_home);
  try_value("UDEGI_DIR", "~/.", is_home);
  try_value("UDEGI_DIR", "~/kernels", is_refused_without_a_home);
  try_value("UDEGI_DIR", "~someone/kernels", is_refused);
  try_value("UDEGI_DIR", "/dev/null", is_refused);
  try_value("UDEGI_DIR", "/dev/null/kernels", is_refused);

  char group[64];
  snprintf(group, sizeof group, "%u", getegid());
  try_spellings("UDEGI_GROUP", group, is_shared_with_my_group);
  FILE *groups = fopen("/etc/group", "r");
  for (struct group *entry; groups && (entry = fgetgrent(groups));)
    if (entry->gr_gid == getegid()) try_spellings("UDEGI_GROUP", entry->gr_name, is_shared_with_my_group);
  if (groups) fclose(groups);
  try_value("UDEGI_GROUP", "", is_not_shared);
  try_value("UDEGI_GROUP", "no such group", is_refused);
  try_value("UDEGI_GROUP", "4294967295", is_refused);
}
