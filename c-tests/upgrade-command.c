/* The udegi command, on a kernel of format version 1. */
#include "check.h"
#include "jobs.h"
#include "version-1.h"

static char output[1 << 16];

static void read_all(FILE *from, char *to) {
  CHECK(from != NULL);
  to[fread(to, 1, sizeof output - 1, from)] = '\0';
}

/* The exit status. Both streams go to `output`. */
static int udegi(const char *arguments) {
  char command[256];
  snprintf(command, sizeof command, "UDEGI_KERNEL=k exec \"${BUILD:-build}\"/bin/udegi %s 2>&1", arguments);
  FILE *stream = popen(command, "r");
  read_all(stream, output);
  int status = pclose(stream);
  CHECK(WIFEXITED(status));
  return WEXITSTATUS(status);
}

#define PRINTED(text) CHECK(strstr(output, text) != NULL)

/* Each line of the release's report is there, in order, except the lengths of the present waits.
 * A later release may add keys, and so commas. */
static void check_report_is_the_releases(void) {
  static char recorded[sizeof output];
  FILE *file = fopen(FIXTURE("busy.json"), "r");
  read_all(file, recorded);
  fclose(file);
  const char *rest = output;
  for (char *line = strtok(recorded, ",\n"); line; line = strtok(NULL, ",\n")) {
    if (strstr(line, "\"waited_seconds\"") && !strstr(line, "null")) continue;
    do {
      CHECK((rest = strstr(rest, line)) != NULL);
      rest += strlen(line);
    } while (!strchr(",\n", *rest));
  }
}

static void show_reports_what_the_release_did(void) {
  lay_out(FIXTURE("busy.txt"));
  int posting = live_as(POSTING), reports = live_as(REPORTS);
  CHECK_EQ(udegi("show --json"), 0);
  check_report_is_the_releases();
  CHECK_EQ(udegi("show"), 0);
  PRINTED("10 tasks in 2 processes, 8 waiting");
  close(reports);
  CHECK_EQ(udegi("show"), 0);
  PRINTED("2 tasks in 1 process, 1 waiting");
  close(posting);
  CHECK_EQ(udegi("show"), 0);
  PRINTED(": 0 tasks"), PRINTED("\"accounts\"");
  check_file_is_untouched();
}

static void list_and_remove_respect_old_members(void) {
  lay_out(FIXTURE("busy.txt"));
  int member = live_as(POSTING);
  CHECK(udegi("list") == 0 && strcmp(output, "k\tin use\n") == 0);
  CHECK_EQ(udegi("remove"), 4);
  CHECK_EQ(udegi("enq PAYROLL master -- true"), 125);
  PRINTED("in use by an older udegi");
  close(member);
  /* As a killed upgrade leaves it. */
  char *kernel = strdup(path_of("k"));
  CHECK_EQ(link(kernel, path_of(".upgrade-k")), 0);
  CHECK(udegi("list") == 0 && strcmp(output, "k\tidle\n") == 0);
  check_file_is_untouched();
  CHECK_EQ(udegi("remove"), 0);
  CHECK_EQ(files_in_directory(), 0);
}

static void the_counts_of_waits_outlast_the_upgrade(void) {
  lay_out(FIXTURE("busy.txt"));
  CHECK_EQ(udegi("show --json"), 0);
  PRINTED("\"accounts\"");
  char *before = strdup(output);
  CHECK_EQ(udegi("enq PAYROLL master -- true"), 0);
  CHECK(format_version() > 1);
  CHECK(udegi("show --json") == 0 && strcmp(output, before) == 0);
}

static void show_with_members(void) {
  int posting = live_as(POSTING), reports = live_as(REPORTS), status = udegi("show");
  CHECK(status == 0 || (status == 1 && (strstr(output, "is damaged") || strstr(output, "is truncated"))));
  close(posting), close(reports);
}

static void show_survives_damage(void) { with_each_word_spoilt(FIXTURE("busy.txt"), show_with_members); }

int main(void) {
  skip_unless_little_endian();
  RUN_FRESH(show_reports_what_the_release_did);
  RUN_FRESH(list_and_remove_respect_old_members);
  RUN_FRESH(the_counts_of_waits_outlast_the_upgrade);
  fresh_test = show_survives_damage;
  run_test("show_survives_damage", in_fresh_directory_untimed);
}
