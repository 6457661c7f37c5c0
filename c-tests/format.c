/* A kernel's file of each released format opens whole. c-tests/fixtures/kernel-N.txt is such a file,
 * as its size and its words that are not zero, and never changes. `format write` prints one for the
 * current version. */
#include "check.h"
#include "jobs.h"
#include "packed.h"

struct area {
  char text[24];
  udg_key held, read, lower;
  udg_sem units;
  udg_ecb posted, awaited;
};

static struct area *attach(void) {
  unsetenv("UDEGI_INTERLOCK");
  OK(udg_attach("k"));
  return common("給与 ledger", sizeof(struct area));
}

static void *enq_file(void *unused) {
  udg_resource file = resource("file", UDG_SHARED);
  OK(udg_enq(&file, 1, UDG_FOREVER));
  return unused;
}

/* Leaves data, and tasks that hold and wait, as a crash would. */
static void work_and_die(void) {
  struct area *area = attach();
  udg_resource file = resource("file", UDG_EXCLUSIVE);
  strcpy(area->text, "balance 1,234");
  OK(udg_set_name("posting"));
  OK(udg_key_init(&area->held, &(udg_key_attr){.queue = UDG_QUEUE_FIFO, .level = 20, .name = "accounts"}));
  OK(udg_key_init(&area->lower, &(udg_key_attr){.level = 10}));
  OK(udg_sem_init(&area->units, -7, &(udg_sem_attr){.queue = UDG_QUEUE_PRIORITY, .name = "drives"}));
  OK(udg_post(&area->posted, 12));
  OK(udg_lock(&area->held));
  OK(udg_lock_shared(&area->read, 0));
  OK(udg_enq(&file, 1, 0));
  start(lock_and_unlock, &area->held);
  start(pass_p, &area->units);
  start(wait_for_ecb, &area->awaited);
  start(enq_file, NULL);
  AWAIT(waiting_tasks() == 4 && has_waiter(&area->awaited));
  raise(SIGKILL);
}

static void print_fixture(void) {
  struct stat status;
  uint64_t word;
  CHECK(WIFSIGNALED(status_of(start_job(work_and_die))));
  FILE *file = fopen(path_of("k"), "r");
  CHECK_EQ(fstat(fileno(file), &status), 0);
  printf("%jx\n", (intmax_t)status.st_size);
  for (uint64_t at = 0; fread(&word, sizeof word, 1, file); at += sizeof word)
    if (word) printf("%" PRIx64 " %" PRIx64 "\n", at, word);
  fflush(stdout);
}

static void opens_whole(const char *fixture) {
  udg_resource file = resource("file", UDG_EXCLUSIVE);
  unpack(fixture);
  struct area *area = attach();
  CHECK(strcmp(area->text, "balance 1,234") == 0);
  CHECK_EQ(tasks(), 1);
  CHECK_EQ(area->posted, UDG_ECB_POSTED | 12);
  CHECK_EQ(area->awaited, 0);
  CHECK_EQ(udg_lock(&area->held), EOWNERDEAD);
  ERROR_SAYS("\"posting\""), ERROR_SAYS("\"accounts\"");
  FAILS(udg_lock(&area->lower), EDEADLK);
  CHECK_EQ(udg_lock(&area->read), EOWNERDEAD);
  FAILS(udg_sem_apply(&(udg_sem_step){&area->units, -1, 0}, 1, 0), ETIMEDOUT);
  ERROR_SAYS("\"drives\"");
  CHECK_EQ(udg_sem_value(&area->units), -7);
  OK(udg_enq(&file, 1, 0));
}

static void version_1_opens_whole(void) { opens_whole("c-tests/fixtures/kernel-1.txt"); }
static void version_2_opens_whole(void) { opens_whole("c-tests/fixtures/kernel-2.txt"); }

int main(int argc, char **argv) {
  skip_unless_little_endian();
  if (argc > 1 && strcmp(argv[1], "write") == 0)
    RUN_FRESH(print_fixture);
  else
    RUN_FRESH(version_1_opens_whole), RUN_FRESH(version_2_opens_whole);
}
