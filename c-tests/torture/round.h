/* One round, as the plan describes it. */
#ifndef ROUND_H
#define ROUND_H

#include "ledger.h"

/* The signal that has asked the run to stop, or 0. */
extern volatile sig_atomic_t interruption;

/* Call it once, first. */
void prepare_rounds(void);
/* False after a failure, which it has described, or an interruption. Either way it leaves no
 * process and no file behind, and the ledger has the round's events. */
bool run_round(int patience_seconds);

#endif
