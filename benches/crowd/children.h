/* Starts a trial's processes, and tells when they are ready, asleep or have failed. */
#ifndef CHILDREN_H
#define CHILDREN_H
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/types.h>

#include "../race/system.h"

/* The child dies with the caller, if not before. */
pid_t start_child(void (*run)(unsigned index), unsigned index);

/* Reaps the children that have ended, and fails if any of them did. */
void check_children(void);

/* Returns once the child is a member, and holds lock 0 if `holds`. It then does nothing. */
pid_t start_idle_child(bool holds);
void start_idle_children(unsigned count);

/* A member that stays out of its lock's queue until it is told to wait. */
struct waiter {
  pid_t process;
  sem_t go;
  atomic_bool ready, calling;
};

/* Returns once the child is a member. `waiter` must be in shared memory. After let_wait the child
 * runs `run`, whose first sleep must be its wait. */
void start_waiter(struct waiter *waiter, void (*run)(unsigned index), unsigned index);
void let_wait(struct waiter *waiter);
void await_asleep(struct waiter *waiter);

#endif
