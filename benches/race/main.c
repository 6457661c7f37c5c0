/* The race: runs each workload on each of its peers in interleaved rounds, and takes medians. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "options.h"
#include "report.h"

/* Beyond its own length, after which a measurement counts as hung. */
enum { TRIAL_GRACE_SECONDS = 20, PROBE_GRACE_SECONDS = 180 };

static struct options options;
static bool any_failed;

/* One peer's rounds of one workload. */
struct entrant {
  const struct peer *peer;
  bool failed;
  double per_second[MOST_ROUNDS], cpu_ns[MOST_ROUNDS], slowest_share[MOST_ROUNDS];
  double p99_ns[MOST_ROUNDS], p999_ns[MOST_ROUNDS], worst_ns;
};

struct probing {
  struct reading reading; /* first, so that probings sort by its value */
  const struct probe *probe;
};

static int by_leading_double(const void *left, const void *right) {
  double a = *(const double *)left, b = *(const double *)right;
  return (a > b) - (a < b);
}

static double median(double *values, unsigned count) {
  qsort(values, count, sizeof *values, by_leading_double);
  return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static void run_trial(void *job) {
  struct trial *trial = job;
  if (trial->workload->placement == ONE_CPU) confine(0, 1);
  if (trial->workload->placement == TWO_CORES) confine(0, 2);
  trial->workload->run(trial);
}

/* Runs the trial again while a hypervisor disturbs it, and keeps the least disturbed run. */
static bool run_undisturbed(struct trial *trial) {
  uint64_t least = UINT64_MAX;
  for (unsigned tries = 0; tries < options.tries && least > 1; tries++) {
    struct trial run = *trial;
    uint64_t before = stolen_ticks();
    if (!run_isolated(run_trial, &run, sizeof run, TRIAL_GRACE_SECONDS + trial->ms / 500)) return false;
    uint64_t stolen = stolen_ticks() - before;
    if (stolen < least) least = stolen, trial->figures = run.figures;
  }
  return true;
}

static void run_round(const struct workload *workload, struct entrant *entrant, unsigned round,
                      bool times_waits) {
  if (entrant->failed) return;
  unsigned ms = workload->by_tail ? TAIL_STRETCH * options.ms : options.ms;
  struct trial trial = {workload, entrant->peer, ms, .times_waits = times_waits};
  if (!run_undisturbed(&trial)) {
    report_gap("%s FAILED on %s", workload->name, entrant->peer->name);
    any_failed = entrant->failed = true;
    return;
  }
  if (times_waits) {
    entrant->p99_ns[round] = trial.figures.p99_ns;
    entrant->p999_ns[round] = trial.figures.p999_ns;
    entrant->worst_ns = fmax(entrant->worst_ns, trial.figures.worst_ns);
  }
  if (!times_waits || workload->by_tail) {
    entrant->per_second[round] = trial.figures.per_second;
    entrant->cpu_ns[round] = trial.figures.cpu_ns;
    entrant->slowest_share[round] = trial.figures.slowest_share;
  }
}

static bool is_invited(const struct peer *peer) {
  return peer->role == SUBJECT || wants_peer(&options, peer->name);
}

static void race(const struct workload *workload) {
  if ((workload->placement == TWO_CORES || workload->placement == PINNED_APART) &&
      !has_two_cores()) {
    report_gap("%s is skipped: it needs two cores", workload->name);
    return;
  }
  struct entrant *entrants = allocate(peer_count * sizeof *entrants);
  size_t count = 0;
  for (const struct peer *peer = peers; peer < peers + peer_count; peer++)
    if (peer->fields & workload->field && is_invited(peer) && !*peer->missing)
      entrants[count++].peer = peer;

  /* A workload that is compared by its tail times every round, and takes its rate from the same. */
  unsigned rounds = options.rounds, wait_rounds = workload->by_tail ? rounds : (rounds + 2) / 3;
  unsigned untimed_rounds = workload->by_tail ? 0 : rounds;
  /* Each round starts with a different peer, so that none always follows the same one. */
  for (unsigned round = 0; round < untimed_rounds; round++)
    for (size_t i = 0; i < count; i++)
      run_round(workload, &entrants[(round + i) % count], round, false);
  for (unsigned round = 0; round < wait_rounds; round++)
    for (size_t i = 0; i < count; i++)
      run_round(workload, &entrants[(round + i) % count], round, true);

  struct standing standings[peer_count];
  size_t finishers = 0;
  for (struct entrant *one = entrants; one < entrants + count; one++) {
    if (one->failed) continue;
    standings[finishers++] = (struct standing){
        one->peer,
        {median(one->per_second, rounds), median(one->cpu_ns, rounds),
         median(one->slowest_share, rounds), median(one->p99_ns, wait_rounds),
         median(one->p999_ns, wait_rounds), one->worst_ns}};
  }
  if (finishers) report_workload(workload, standings, finishers);
  free(entrants);
}

static void take_reading(void *job) {
  struct probing *probing = job;
  probing->reading = probing->probe->read(probing->probe->variant, options.ms);
}

static void run_probe(const struct probe *probe) {
  if (probe->needs_two_cores && !has_two_cores()) {
    report_gap("%s is skipped: it needs two cores", probe->name);
    return;
  }
  unsigned rounds = options.rounds < probe->most_rounds ? options.rounds : probe->most_rounds;
  struct probing probings[rounds];
  for (struct probing *one = probings; one < probings + rounds; one++) {
    one->probe = probe;
    if (run_isolated(take_reading, one, sizeof *one, PROBE_GRACE_SECONDS + options.ms / 250))
      continue;
    report_gap("%s FAILED", probe->name);
    any_failed = true;
    return;
  }
  qsort(probings, rounds, sizeof *probings, by_leading_double);
  report_probe(probe, &probings[rounds / 2].reading);
}

int main(int argc, char **argv) {
  options = parse_options(argc, argv);
  setvbuf(stdout, NULL, _IOLBF, 0);
  survey_machine();
  report_begin(options.rounds, options.ms);

  unsigned fields = 0;
  for (size_t i = 0; i < workload_count; i++)
    if (wants_workload(&options, workloads[i].name)) fields |= workloads[i].field;
  for (struct peer *peer = peers; peer < peers + peer_count; peer++) {
    if (!(peer->fields & fields) || !is_invited(peer)) continue;
    peer_load(peer);
    if (*peer->missing) report_gap("%s is skipped: %s", peer->name, peer->missing);
  }

  for (size_t i = 0; i < workload_count; i++)
    if (wants_workload(&options, workloads[i].name)) race(&workloads[i]);
  for (size_t i = 0; i < probe_count; i++)
    if (wants_workload(&options, probes[i].name)) run_probe(&probes[i]);
  report_end();
  return any_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
