/* The rows: what each measures, on which lock and peer, and against which target. */
#ifndef ROWS_H
#define ROWS_H
#include "trial.h"

struct figure {
  const char *label;
  const char *unit; /* null for a count of exceptions to the label, which is shown as yes or no */
  double target;    /* to stay under; 0 for none */
};

/* `measure` fills in a trial's figures in the order of `figures`. */
struct method {
  void (*measure)(struct trial *);
  unsigned rounds;
  struct figure figures[MOST_FIGURES];
};

struct row {
  const char *name, *job;
  const struct method *method;
  unsigned crowd;
  enum lock_kind kind, peer;
};

extern const struct method waiting_cost, death_delay, failed_try, queue_drain, address_space;
extern const struct row rows[];
extern const size_t row_count;

#endif
