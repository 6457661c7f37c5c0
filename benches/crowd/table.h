/* Writes the results to standard output, as a Markdown table. */
#ifndef TABLE_H
#define TABLE_H
#include "rows.h"

enum { MOST_ROUNDS = 100 };
enum column { THIS_BUILD, AGAINST, PEER, COLUMNS };

/* One entrant's rounds of one row. They stop at the first that does not finish. */
struct results {
  unsigned rounds; /* 0 if the entrant has no part in the row */
  enum outcome outcome;
  double figures[MOST_FIGURES][MOST_ROUNDS];
};

/* `against` is the other build's library, or null. */
void print_heading(const char *against);
void print_row(const struct row *row, struct results results[COLUMNS]);

#endif
