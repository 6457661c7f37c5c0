/* What a trial's processes hold and wait for: a build's objects or a peer's, behind one set of
 * calls. Each int result is 0 or an errno value. */
#ifndef LOCKS_H
#define LOCKS_H
#include "../race/system.h"

enum lock_kind {
  NO_LOCK,
  KEY,
  READ_KEY, /* a key that hold_lock takes as a reader */
  RESOURCE,
  ECB, /* never posted, so it needs no holder */
  ROBUST_MUTEX,
  FLOCK,
};

/* A process can use one build only. Its children inherit it. */
void load_library(const char *path);

/* Attaches, unless the kind is a peer's. Only keys and ECBs have more than one lock. */
void create_locks(enum lock_kind kind, unsigned count);
/* Does all that a child's first call would, so that no row measures it. */
void join_kernel(void);

int hold_lock(unsigned index);
/* Waits to hold the lock alone. */
int wait_for_lock(unsigned index);
int try_lock(unsigned index);
int release_lock(unsigned index);

#endif
