/* The command line. */
#ifndef OPTIONS_H
#define OPTIONS_H
#include <stdbool.h>

enum { MOST_ROUNDS = 1000 };

struct options {
  unsigned rounds, ms, tries;
  const char *peers; /* separated by commas; null for all */
  char **filters;    /* ended by null */
};

/* Exits after --help and --list, and on a mistake. */
struct options parse_options(int argc, char **argv);
bool wants_workload(const struct options *options, const char *name);
bool wants_peer(const struct options *options, const char *name);

#endif
