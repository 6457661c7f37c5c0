/* The torture test: rounds in which tasks mix all of udegi's waits at random, and die at random.
 *
 * In an ordered round every task waits for keys and resources in one ascending order, so any EDEADLK
 * is a failure. In a disorderly round real cycles form, and one that udegi misses is a hang. A seed
 * fixes the round's plan and its tasks' draws, but Linux chooses the interleaving, so a failure may
 * need many runs of its seed. This file has the command line and the run of rounds. */
#include "round.h"
#include <getopt.h>

/* A timed run goes on until it has met every event, but for no more rounds than this. */
enum { MOST_ROUNDS_TO_MEET_ALL = 1000 };

static const char usage[] =
    "usage: torture [option...]\n"
    "  --seed N        the first round's seed; each later round has the next (default 1)\n"
    "  --seconds N     start rounds for this long (default 10)\n"
    "  --rounds N      run this many rounds instead\n"
    "  --same          give every round the same seed\n"
    "  --only KIND     skip the rounds that are not ordered, disorderly, private or shared\n"
    "  --without NAME  leave a feature out of every round\n"
    "  --patience N    the seconds without progress that make a hang (default 10)\n"
    "  --keep-going    count the rounds that fail, and do not stop at the first\n"
    "UDEGI_INTERLOCK chooses the interlock.\n";

static const char *const kind_names[] = {"ordered", "disorderly", "private", "shared"};
static const char *const event_names[EVENTS] = {
    "grants", "failed tries", "timeouts", "EDEADLKs", "EOWNERDEADs", "signals", "uses of a semaphore",
    "waits for posts", "forked tasks", "thread exits", "forks", "kills"};

static struct {
  uint64_t seed, seconds, rounds, patience;
  bool same, keep_going;
  unsigned kinds, left_out;
} options = {.seed = 1, .seconds = 10, .patience = 10};

/* The events that some round's plan has made possible, and how often each has happened. */
static unsigned possible;
static long events[EVENTS];

static void print_usage(FILE *stream) {
  fprintf(stream, "%sThe features are", usage);
  for (int feature = 0; feature < FEATURES; feature++) fprintf(stream, " %s", feature_names[feature]);
  fputc('\n', stream);
}

__attribute__((noreturn)) static void refuse(const char *what, const char *text) {
  fprintf(stderr, "torture: '%s' is not %s\n", text, what);
  exit(2);
}

static uint64_t parse_number(const char *text, uint64_t least, uint64_t most) {
  char *end;
  errno = 0;
  uint64_t number = strtoull(text, &end, 10);
  if (*text < '0' || *text > '9' || *end || errno || number < least || number > most) refuse("a number in range", text);
  return number;
}

static unsigned parse_name(const char *text, const char *const *names, int count) {
  for (int i = 0; i < count; i++)
    if (strcmp(text, names[i]) == 0) return 1u << i;
  fputs("torture: the choices are", stderr);
  for (int i = 0; i < count; i++) fprintf(stderr, " %s", names[i]);
  fputc('\n', stderr);
  refuse("one of them", text);
}

static void parse_options(int argc, char **argv) {
  static const struct option flags[] = {
      {"seed", required_argument, NULL, 's'},     {"seconds", required_argument, NULL, 't'},
      {"rounds", required_argument, NULL, 'r'},   {"same", no_argument, NULL, 'a'},
      {"only", required_argument, NULL, 'o'},     {"without", required_argument, NULL, 'w'},
      {"patience", required_argument, NULL, 'p'}, {"keep-going", no_argument, NULL, 'k'},
      {"help", no_argument, NULL, 'h'},           {NULL, 0, NULL, 0}};
  for (int flag; (flag = getopt_long(argc, argv, "h", flags, NULL)) != -1;) {
    switch (flag) {
      case 's': options.seed = parse_number(optarg, 0, UINT64_MAX); break;
      case 't': options.seconds = parse_number(optarg, 1, INT_MAX); break;
      case 'r': options.rounds = parse_number(optarg, 1, INT_MAX); break;
      case 'p': options.patience = parse_number(optarg, 1, 86400); break;
      case 'o': options.kinds |= parse_name(optarg, kind_names, COUNT(kind_names)); break;
      case 'w': options.left_out |= parse_name(optarg, feature_names, FEATURES); break;
      case 'a': options.same = true; break;
      case 'k': options.keep_going = true; break;
      case 'h': print_usage(stdout), exit(0);
      default: print_usage(stderr), exit(2);
    }
  }
  if (optind < argc) refuse("an option", argv[optind]);
  if ((options.kinds & 3) == 3 || options.kinds >> 2 == 3) refuse("to be given for opposite kinds", "--only");
}

/* Plans the first round of a wanted kind from `seed` on. */
static void plan_from(uint64_t seed) {
  do make_plan(seed++, options.left_out);
  while (options.kinds & ~((plan.ordered ? 1u : 2u) | (plan.shared ? 8u : 4u)));
}

static void count_events(void) {
  possible |= 1u << TAKEN | has(TRIES) << REFUSED | has(TIMEOUTS) << TIMED_OUT | !plan.ordered << DEADLOCKED |
              has(EXITS) << INHERITED | has(CONDITIONS) << SIGNALLED | has(SEMAPHORES) << COUNTED |
              has(ECBS) << POSTED | has(TASKS) << FORKED_TASK | has(EXITS) << EXITED |
              has(FORKS) << FORKED_PROCESS | has(KILLS) << KILLED;
  for (int event = 0; event < EVENTS; event++) events[event] += ledger->events[event];
}

static const char *missing_event(void) {
  for (int event = 0; event < EVENTS; event++)
    if (possible >> event & 1 && events[event] == 0) return event_names[event];
  return NULL;
}

static bool wants_round(uint64_t rounds, int64_t began) {
  if (options.rounds) return rounds < options.rounds;
  return rounds < COUNT(kind_names) || now() - began < (int64_t)options.seconds * 1000 * MILLISECOND ||
         (missing_event() && rounds < MOST_ROUNDS_TO_MEET_ALL);
}

static void say_how_to_repeat(const char *program) {
  const char *interlock = getenv("UDEGI_INTERLOCK");
  unsigned long long seed = plan.seed;
  print_plan();
  fprintf(stderr, "Seed %llu failed. To repeat it:\n  %sUDEGI_INTERLOCK=%s %s --seed %llu --same --rounds 1000", seed,
          getenv("SMALL_SIZES") ? "SMALL_SIZES=1 " : "", interlock && *interlock ? interlock : "native", program, seed);
  for (int feature = 0; feature < FEATURES; feature++)
    if (options.left_out >> feature & 1) fprintf(stderr, " --without %s", feature_names[feature]);
  fputs("\n\n", stderr);
}

int main(int argc, char **argv) {
  parse_options(argc, argv);
  prepare_rounds();
  uint64_t rounds = 0, failures = 0;
  int64_t began = now();
  for (uint64_t seed = options.seed; wants_round(rounds, began); seed = plan.seed + !options.same) {
    plan_from(seed);
    bool passed = run_round(options.patience);
    if (interruption) return 128 + interruption;
    rounds++;
    count_events();
    if (passed) continue;
    failures++;
    say_how_to_repeat(argv[0]);
    if (!options.keep_going) break;
  }
  fprintf(stderr, "%llu of %llu rounds failed, with", (unsigned long long)failures, (unsigned long long)rounds);
  for (int event = 0; event < EVENTS; event++)
    fprintf(stderr, " %ld %s%s", events[event], event_names[event], event + 1 < EVENTS ? "," : "\n");
  if (failures || options.rounds || !missing_event()) return failures != 0;
  fprintf(stderr, "FAILED: there were no %s\n", missing_event());
  return 1;
}
