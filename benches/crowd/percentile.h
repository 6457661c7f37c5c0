/* Percentiles by nearest rank. */
#ifndef PERCENTILE_H
#define PERCENTILE_H
#include <stdlib.h>

static inline int by_value(const void *left, const void *right) {
  double a = *(const double *)left, b = *(const double *)right;
  return (a > b) - (a < b);
}

/* Sorts the values. `count` and `percent` are at least 1. */
static inline double percentile(double *values, unsigned count, unsigned percent) {
  qsort(values, count, sizeof *values, by_value);
  return values[(count * percent + 99) / 100 - 1];
}

#endif
