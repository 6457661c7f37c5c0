/* The command line. */
#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "harness.h"

enum { DEFAULT_ROUNDS = 5, MOST_MS = 60000, DEFAULT_TRIES = 2, MOST_TRIES = 100 };

static void print_usage(FILE *out) {
  fprintf(out,
          "usage: race [--rounds N] [--ms N] [--tries N] [--peers a,b] [--list] [filter...]\n"
          "  filter       run the workloads whose names contain it (default: all)\n"
          "  --rounds N   rounds to take the median of (default %d)\n"
          "  --ms N       length of each trial (default %d)\n"
          "  --tries N    runs of a trial while a hypervisor takes time from it (default %d)\n"
          "  --peers a,b  race udegi against these only; `--peers udegi` runs it alone\n"
          "  --list       name the workloads and the peers of each\n"
          "A failed check, a crash or a hang makes the exit status 1. A missed target does not.\n",
          DEFAULT_ROUNDS, DEFAULT_MS, DEFAULT_TRIES);
}

static void print_list(void) {
  for (size_t i = 0; i < workload_count; i++) {
    printf("%-20s", workloads[i].name);
    for (size_t j = 0; j < peer_count; j++)
      if (peers[j].fields & workloads[i].field) printf(" %s", peers[j].name);
    putchar('\n');
  }
  for (size_t i = 0; i < probe_count; i++) puts(probes[i].name);
}

static unsigned parse_number(const char *flag, const char *text, long most) {
  char *end;
  long number = strtol(text, &end, 10);
  if (*end || number < 1 || number > most)
    fail("%s takes a number from 1 to %ld, not '%s'", flag, most, text);
  return (unsigned)number;
}

/* Whether `name` is the first item of a list with commas. */
static bool heads(const char *list, const char *name) {
  size_t length = strcspn(list, ",");
  return length == strlen(name) && memcmp(list, name, length) == 0;
}

static const char *rest(const char *list) {
  const char *comma = strchr(list, ',');
  return comma ? comma + 1 : NULL;
}

static void check_peers(const char *list) {
  for (; list; list = rest(list)) {
    bool known = false;
    for (size_t i = 0; i < peer_count; i++) known |= heads(list, peers[i].name);
    if (!known) fail("no peer is called '%.*s'; see --list", (int)strcspn(list, ","), list);
  }
}

static void check_filter(const char *filter) {
  for (size_t i = 0; i < workload_count; i++)
    if (strstr(workloads[i].name, filter)) return;
  for (size_t i = 0; i < probe_count; i++)
    if (strstr(probes[i].name, filter)) return;
  fail("no workload's name contains '%s'; see --list", filter);
}

struct options parse_options(int argc, char **argv) {
  static const struct option flags[] = {
      {"rounds", required_argument, NULL, 'r'}, {"ms", required_argument, NULL, 'm'},
      {"peers", required_argument, NULL, 'p'},  {"list", no_argument, NULL, 'l'},
      {"tries", required_argument, NULL, 't'},  {"help", no_argument, NULL, 'h'},
      {NULL, 0, NULL, 0},
  };
  struct options options = {.rounds = DEFAULT_ROUNDS, .ms = DEFAULT_MS, .tries = DEFAULT_TRIES};
  for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;) {
    switch (flag) {
      case 'r': options.rounds = parse_number("--rounds", optarg, MOST_ROUNDS); break;
      case 'm': options.ms = parse_number("--ms", optarg, MOST_MS); break;
      case 't': options.tries = parse_number("--tries", optarg, MOST_TRIES); break;
      case 'p': options.peers = optarg; break;
      case 'l': print_list(); exit(EXIT_SUCCESS);
      case 'h': print_usage(stdout); exit(EXIT_SUCCESS);
      default: print_usage(stderr); exit(EXIT_FAILURE);
    }
  }
  options.filters = argv + optind;
  check_peers(options.peers);
  for (char **filter = options.filters; *filter; filter++) check_filter(*filter);
  return options;
}

bool wants_workload(const struct options *options, const char *name) {
  for (char **filter = options->filters; *filter; filter++)
    if (strstr(name, *filter)) return true;
  return !options->filters[0];
}

bool wants_peer(const struct options *options, const char *name) {
  for (const char *list = options->peers; list; list = rest(list))
    if (heads(list, name)) return true;
  return !options->peers;
}
