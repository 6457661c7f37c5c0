/* Results, written as they come to the terminal, to TSV files and to Markdown tables. */
#ifndef REPORT_H
#define REPORT_H
#include "harness.h"

struct standing {
  const struct peer *peer;
  struct figures figures;
};

/* The files go beside the program: race.tsv, probes.tsv and race.md. */
void report_begin(unsigned rounds, unsigned ms);
/* Says what was not measured, and why. */
__attribute__((format(printf, 1, 2))) void report_gap(const char *format, ...);
void report_workload(const struct workload *workload, const struct standing *standings,
                     size_t count);
void report_probe(const struct probe *probe, const struct reading *reading);
void report_end(void);

#endif
