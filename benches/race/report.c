/* Results, written as they come to the terminal, to TSV files and to Markdown tables. Only the
 * terminal shows targets and verdicts: the files are for the manual. */
#include "report.h"

#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <udegi.h>
#include <unistd.h>

/* Text that is gathered during the run and written at its end, if any came. */
struct section {
  const char *heading;
  FILE *stream;
  char *text;
  size_t length;
};

enum { RATIOS, PROBES, FIGURES, GAPS, MISSES, SECTIONS };

static struct section sections[SECTIONS] = {
    [RATIOS] = {.heading = "| Workload | udegi, operations/s | Slowest thread's share | p99 wait | "
                           "p99.9 wait | Against the baseline | Against the best peer |\n"
                           "|---|--:|--:|--:|--:|---|---|\n"},
    [PROBES] = {.heading = "| Probe | Result | Detail |\n|---|---|---|\n"},
    [FIGURES] = {.heading = "| Workload | Peer | Operations/s | CPU/operation | Slowest thread's "
                            "share | p99 wait | p99.9 wait | Worst wait |\n"
                            "|---|---|--:|--:|--:|--:|--:|--:|\n"},
    [GAPS] = {.heading = "Not measured:\n\n"},
    [MISSES] = {.heading = "Targets missed:\n\n"},
};

static char directory[PATH_MAX];
static FILE *race_tsv, *probes_tsv, *markdown;
static unsigned targets, targets_met;

/* A short string by value, so that several can be arguments of one printf. */
struct cell {
  char text[160];
};

__attribute__((format(printf, 1, 2))) static struct cell cell(const char *format, ...) {
  struct cell cell;
  va_list args;
  va_start(args, format);
  vsnprintf(cell.text, sizeof cell.text, format, args);
  va_end(args);
  return cell;
}

static struct cell duration(double ns) {
  if (ns < 1e3) return cell("%.1f ns", ns);
  return ns < 1e6 ? cell("%.1f us", ns / 1e3) : cell("%.1f ms", ns / 1e6);
}

static struct cell rate(double per_second) {
  if (per_second < 1e3) return cell("%.0f", per_second);
  return per_second < 1e6 ? cell("%.1f k", per_second / 1e3) : cell("%.2f M", per_second / 1e6);
}

/* Adds the verdict to a result that has a target, and keeps the score. */
static struct cell judge(const char *name, struct cell result, const char *kind, double target,
                         bool met) {
  if (target == 0) return result;
  targets++;
  targets_met += met;
  if (!met) fprintf(sections[MISSES].stream, "- %s: %s (%s %g)\n", name, result.text, kind, target);
  return cell("%s (%s %g: %s)", result.text, kind, target, met ? "met" : "MISSED");
}

static FILE *create(const char *name) {
  char path[PATH_MAX + 32];
  snprintf(path, sizeof path, "%s/%s", directory, name);
  FILE *file = fopen(path, "w");
  if (!file) fail("cannot write %s: %s", path, strerror(errno));
  return file;
}

static struct cell processor_name(void) {
  struct cell name = cell("an unnamed processor");
  FILE *file = fopen("/proc/cpuinfo", "r");
  if (!file) return name;
  char line[256];
  while (fgets(line, sizeof line, file) && sscanf(line, "model name : %100[^\n]", name.text) != 1)
    continue;
  fclose(file);
  return name;
}

static void describe_run(FILE *out, unsigned rounds, unsigned ms) {
  struct utsname system;
  MUST(uname(&system));
  fprintf(out, "udegi %s on %s, %u CPUs, Linux %s.\n", udg_version(), processor_name().text,
          usable_cpus(), system.release);
  fprintf(out,
          "Medians of %u interleaved rounds of %u ms. Waits are timed in rounds of their own "
          "and include one reading of the clock. The tail rows time every round, of %u ms, and "
          "compare the p99 of lock, section and unlock. A ratio above 1 favours udegi.\n",
          rounds, ms, TAIL_STRETCH * ms);
}

void report_begin(unsigned rounds, unsigned ms) {
  if (readlink("/proc/self/exe", directory, sizeof directory - 1) < 0)
    fail("cannot find the program's directory: %s", strerror(errno));
  *strrchr(directory, '/') = '\0';
  race_tsv = create("race.tsv");
  probes_tsv = create("probes.tsv");
  markdown = create("race.md");
  for (struct section *section = sections; section < sections + SECTIONS; section++) {
    section->stream = open_memstream(&section->text, &section->length);
    if (!section->stream) fail("no memory for the report");
  }
  fputs(
      "workload\tpeer\tper_second\tcpu_ns\tslowest_share\tp99_ns\tp999_ns\tworst_ns\t"
      "compared\tbaseline\tover_baseline\tbest\tover_best\n",
      race_tsv);
  fputs("probe\tvalue\tunit\tdetail\n", probes_tsv);
  describe_run(stdout, rounds, ms);
  describe_run(markdown, rounds, ms);
}

void report_gap(const char *format, ...) {
  char text[512];
  va_list args;
  va_start(args, format);
  vsnprintf(text, sizeof text, format, args);
  va_end(args);
  printf("%s\n", text);
  fprintf(sections[GAPS].stream, "- %s\n", text);
}

static void write_figures(const char *workload, const struct standing *standing) {
  const char *peer = standing->peer->name;
  const struct figures *f = &standing->figures;
  struct cell speed = rate(f->per_second), cpu = duration(f->cpu_ns);
  struct cell p99 = duration(f->p99_ns), p999 = duration(f->p999_ns), worst = duration(f->worst_ns);
  printf("  %-18s %10s %10s %8.2f %10s %10s %10s\n", peer, speed.text, cpu.text, f->slowest_share,
         p99.text, p999.text, worst.text);
  fprintf(sections[FIGURES].stream, "| %s | %s | %s | %s | %.2f | %s | %s | %s |\n", workload, peer,
          speed.text, cpu.text, f->slowest_share, p99.text, p999.text, worst.text);
  fprintf(race_tsv, "%s\t%s\t%.0f\t%.1f\t%.3f\t%.0f\t%.0f\t%.0f", workload, peer, f->per_second,
          f->cpu_ns, f->slowest_share, f->p99_ns, f->p999_ns, f->worst_ns);
}

/* The figure by which the workload compares peers. More is better, and 0 means no result. */
static double score(const struct workload *workload, const struct standing *standing) {
  const struct figures *f = &standing->figures;
  if (!workload->by_tail) return f->per_second;
  return f->p99_ns ? 1 / f->p99_ns : 0;
}

struct comparison {
  struct cell plain, judged;
};

/* Also writes two columns of the TSV, which are empty if there is nothing to compare with. */
static struct comparison compare(const struct workload *workload, const struct standing *subject,
                                 const struct standing *other, double target) {
  if (!other || score(workload, other) == 0) {
    fputs("\t\t", race_tsv);
    return (struct comparison){cell("-"), cell("-")};
  }
  double ratio = score(workload, subject) / score(workload, other);
  fprintf(race_tsv, "\t%s\t%.4f", other->peer->name, ratio);
  struct cell plain = cell("%.2fx %s%s", ratio, other->peer->name, workload->by_tail ? " by p99" : "");
  return (struct comparison){plain, judge(workload->name, plain, "target", target, ratio >= target)};
}

void report_workload(const struct workload *workload, const struct standing *standings,
                     size_t count) {
  const struct standing *subject = NULL, *baseline = NULL, *best = NULL;
  bool has_rival = false;
  for (const struct standing *one = standings; one < standings + count; one++) {
    has_rival |= one->peer->role == RIVAL;
    if (one->peer->role == BASELINE) baseline = one;
    if (one->peer->role == SUBJECT)
      subject = one;
    else if (!best || score(workload, one) > score(workload, best))
      best = one;
  }
  if (!has_rival) best = NULL;

  const char *name = workload->name;
  struct comparison over_baseline = {0}, over_best = {0};
  printf("\n%-20s %10s %10s %8s %10s %10s %10s\n", name, "ops/s", "CPU/op", "slowest", "p99", "p99.9",
         "worst");
  for (const struct standing *one = standings; one < standings + count; one++) {
    write_figures(name, one);
    if (one == subject) {
      fputs(workload->by_tail ? "\tp99" : "\trate", race_tsv);
      over_baseline = compare(workload, subject, baseline, workload->over_baseline);
      over_best = compare(workload, subject, best, workload->over_best);
    } else {
      fputs("\t\t\t\t\t", race_tsv);
    }
    fputc('\n', race_tsv);
  }
  if (!subject) return;

  const struct figures *f = &subject->figures;
  double share = f->slowest_share, least = workload->slowest_share;
  struct cell fairness =
      judge(name, cell("%.2f of the mean", share), "target", least, share >= least);
  if (baseline) printf("  baseline:  %s\n", over_baseline.judged.text);
  if (best) printf("  best peer: %s\n", over_best.judged.text);
  if (least) printf("  slowest:   %s\n", fairness.text);
  fprintf(sections[RATIOS].stream, "| %s | %s | %.2f | %s | %s | %s | %s |\n", name,
          rate(f->per_second).text, share, duration(f->p99_ns).text, duration(f->p999_ns).text,
          over_baseline.plain.text, over_best.plain.text);
}

void report_probe(const struct probe *probe, const struct reading *reading) {
  double value = reading->value;
  struct cell result = cell("%.*f %s", fabs(value) < 100 ? 2 : 0, value, probe->unit);
  struct cell judged = judge(probe->name, result, "limit", probe->limit, value <= probe->limit);
  judged = judge(probe->name, judged, "target", probe->target, value >= probe->target);
  if (ftell(sections[PROBES].stream) == 0) putchar('\n');
  printf("%-24s %s; %s\n", probe->name, judged.text, reading->detail);
  fprintf(sections[PROBES].stream, "| %s | %s | %s |\n", probe->name, result.text, reading->detail);
  fprintf(probes_tsv, "%s\t%g\t%s\t%s\n", probe->name, value, probe->unit, reading->detail);
}

void report_end(void) {
  for (int i = 0; i < SECTIONS; i++) {
    MUST(fclose(sections[i].stream));
    if (sections[i].length == 0) continue;
    if (i != MISSES) fprintf(markdown, "\n%s%s", sections[i].heading, sections[i].text);
    if (i == GAPS || i == MISSES) printf("\n%s%s", sections[i].heading, sections[i].text);
  }
  if (fclose(race_tsv) || fclose(probes_tsv) || fclose(markdown))
    fail("cannot write the results in %s: %s", directory, strerror(errno));
  printf("\n%u of %u targets met. The tables are in %s.\n", targets_met, targets, directory);
}
