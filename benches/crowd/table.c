/* Writes the results to standard output, as a Markdown table. */
#include "table.h"

#include <math.h>
#include <stdio.h>

#include "percentile.h"

static bool has_against;

void print_heading(const char *against) {
  has_against = against;
  if (against) printf("Against `%s`.\n\n", against);
  printf("| Row | Job | Figure | Target | This build |%s Peer |\n", against ? " Against |" : "");
  printf("|---|---|---|--:|--:|%s--:|\n", against ? "--:|" : "");
}

static void print_figure(const struct figure *figure, double *values, unsigned rounds, bool judged) {
  if (!figure->unit) {
    double worst = percentile(values, rounds, 100);
    if (worst)
      printf("no, %.0f out of turn", worst);
    else
      printf("yes");
    return;
  }
  double median = percentile(values, rounds, 50);
  printf("%.*f%s", median < 1 ? 3 : median < 100 ? 2 : 0, median, figure->unit);
  if (judged && figure->target && median >= figure->target) printf(" (missed)");
}

static void print_cell(const struct row *row, unsigned index, enum column column,
                       struct results *results) {
  putchar(' ');
  if (results->rounds) {
    double *values = results->figures[index];
    if (column == PEER) printf("%s: ", row->peer == FLOCK ? "flock" : "robust mutex");
    if (results->outcome == FAILED)
      printf("FAILED");
    else if (isnan(values[results->rounds - 1]))
      printf("did not finish");
    else
      print_figure(&row->method->figures[index], values, results->rounds, column != PEER);
  }
  printf(" |");
}

void print_row(const struct row *row, struct results results[COLUMNS]) {
  for (unsigned i = 0; i < MOST_FIGURES && row->method->figures[i].label; i++) {
    const struct figure *figure = &row->method->figures[i];
    printf("| `%s` | %s | %s | ", row->name, i ? "" : row->job, figure->label);
    if (figure->target) printf("under %g%s", figure->target, figure->unit);
    printf(" |");
    for (enum column column = 0; column < COLUMNS; column++)
      if (column != AGAINST || has_against) print_cell(row, i, column, &results[column]);
    putchar('\n');
  }
}
