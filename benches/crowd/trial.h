/* One trial: a row measured once on one entrant, in a process and a UDEGI_DIR of its own. */
#ifndef TRIAL_H
#define TRIAL_H
#include "locks.h"

#define SECOND (1000 * MILLISECOND)

enum { MOST_FIGURES = 5, LIMIT_SECONDS = 20 };

struct trial {
  void (*measure)(struct trial *);
  const char *library; /* null for a peer */
  enum lock_kind kind;
  unsigned crowd;               /* how many processes the row starts to wait, or to be idle */
  double figures[MOST_FIGURES]; /* NAN until measured */
};

enum outcome { FINISHED, TIMED_OUT, FAILED };

/* Returns once all the trial's processes and files have gone. Whatever the outcome, the figures
 * measured so far are in `trial`. */
enum outcome run_trial(struct trial *trial);

/* Gives the trial LIMIT_SECONDS from now, so that its setup does not count against what follows. */
void restart_time_limit(void);

#endif
