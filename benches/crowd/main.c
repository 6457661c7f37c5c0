/* The crowd benchmark: runs each chosen row on each entrant in turn, in interleaved rounds. */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table.h"

static const char *libraries[COLUMNS];
static unsigned chosen_rounds; /* 0 for each row's own */

__attribute__((noreturn)) static void exit_with_usage(int status) {
  FILE *out = status ? stderr : stdout;
  fprintf(out,
          "usage: crowd --library FILE [--against FILE] [--rounds N] [filter...]\n"
          "  filter          run the rows whose names contain it (default: all)\n"
          "  --library FILE  the libudegi.so to measure\n"
          "  --against FILE  another, to measure beside it\n"
          "  --rounds N      rounds to take the median of (default: 3 of queue, 1 of the rest)\n"
          "A trial that takes %d s to set up, or %d s to measure, is killed: it did not finish.\n"
          "A failed check or a crash makes the exit status 1. Slowness does not.\n"
          "The rows:\n",
          LIMIT_SECONDS, LIMIT_SECONDS);
  for (size_t i = 0; i < row_count; i++) fprintf(out, "  %-15s %s\n", rows[i].name, rows[i].job);
  exit(status);
}

static const char *find_library(const char *path) {
  const char *found = realpath(path, NULL);
  if (!found) fail("cannot find %s: %s", path, strerror(errno));
  return found;
}

static unsigned parse_rounds(const char *text) {
  char *end;
  long number = strtol(text, &end, 10);
  if (*end || number < 1 || number > MOST_ROUNDS)
    fail("--rounds takes a number from 1 to %d, not '%s'", MOST_ROUNDS, text);
  return (unsigned)number;
}

static void parse_flags(int argc, char **argv) {
  static const struct option flags[] = {
      {"library", required_argument, NULL, 'l'}, {"against", required_argument, NULL, 'a'},
      {"rounds", required_argument, NULL, 'r'},  {"help", no_argument, NULL, 'h'},
      {NULL, 0, NULL, 0},
  };
  for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;) {
    switch (flag) {
      case 'l': libraries[THIS_BUILD] = find_library(optarg); break;
      case 'a': libraries[AGAINST] = find_library(optarg); break;
      case 'r': chosen_rounds = parse_rounds(optarg); break;
      default: exit_with_usage(flag == 'h' ? EXIT_SUCCESS : EXIT_FAILURE);
    }
  }
  if (!libraries[THIS_BUILD]) exit_with_usage(EXIT_FAILURE);
}

static void choose_rows(const char *filter, bool *chosen) {
  bool any = false;
  for (size_t i = 0; i < row_count; i++)
    if (strstr(rows[i].name, filter)) any = chosen[i] = true;
  if (!any) fail("no row's name contains '%s'; see --help", filter);
}

static void run_round(const struct row *row, enum column column, struct results *results) {
  bool takes_part = column == PEER ? row->peer != NO_LOCK : libraries[column] != NULL;
  if (!takes_part || results->outcome != FINISHED) return;
  struct trial trial = {row->method->measure, libraries[column],
                        column == PEER ? row->peer : row->kind, .crowd = row->crowd};
  results->outcome = run_trial(&trial);
  for (unsigned i = 0; i < MOST_FIGURES; i++) results->figures[i][results->rounds] = trial.figures[i];
  results->rounds++;
}

/* False if a trial failed. */
static bool run_row(const struct row *row) {
  struct results results[COLUMNS] = {0};
  unsigned rounds = chosen_rounds ? chosen_rounds : row->method->rounds;
  /* Each round starts with a different entrant, so that none is always first. */
  for (unsigned round = 0; round < rounds; round++)
    for (unsigned i = round; i < round + COLUMNS; i++)
      run_round(row, i % COLUMNS, &results[i % COLUMNS]);
  print_row(row, results);
  for (unsigned i = 0; i < COLUMNS; i++)
    if (results[i].outcome == FAILED) return false;
  return true;
}

int main(int argc, char **argv) {
  parse_flags(argc, argv);
  bool *chosen = allocate(row_count * sizeof *chosen), passed = true;
  if (optind == argc) choose_rows("", chosen);
  for (int i = optind; i < argc; i++) choose_rows(argv[i], chosen);

  setvbuf(stdout, NULL, _IOLBF, 0);
  print_heading(libraries[AGAINST]);
  for (size_t i = 0; i < row_count; i++)
    if (chosen[i]) passed &= run_row(&rows[i]);
  return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
