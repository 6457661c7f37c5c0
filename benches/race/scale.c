/* Compares a load's cost at two sizes. */
#include "scale.h"

#include <stdio.h>

struct reading compare_sizes(scalable_load *load, unsigned variant, unsigned size, const char *things) {
  /* The first run starts the kernel and pages the code in, which would flatter the factor. */
  load(size, variant);
  double small = (double)load(size, variant), large = (double)load(10 * size, variant);
  struct reading reading = {.value = large / small};
  snprintf(reading.detail, sizeof reading.detail, "%.3f ms of CPU with %u %s, %.3f ms with %u",
           large / MILLISECOND, 10 * size, things, small / MILLISECOND, size);
  return reading;
}
