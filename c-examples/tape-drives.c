/* Two jobs share eight tape drives. One needs 3 and then 2 more, the other 4 and then 2 more. Asking
 * piecemeal, they hold seven and both wait. A semaphore has no holder, so udegi cannot call that a
 * deadlock, and only a timeout ends it. Asking for all the drives in one step cures it. */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <udegi.h>

enum { DRIVES = 8, PATIENCE = 20 * 1000 * 1000 /* nanoseconds */ };

static udg_sem drives;
static pthread_barrier_t together; /* makes the unlucky timing certain */

struct job { const char *name; int first, more, finished; };

static void must(int result) {
  if (result == 0) return;
  fprintf(stderr, "%s\n", udg_last_error());
  exit(1);
}

static int take(int count, int64_t timeout) {
  return udg_sem_apply(&(udg_sem_step){&drives, -count, 0}, 1, timeout);
}

static void give_back(int count) {
  must(udg_sem_apply(&(udg_sem_step){&drives, count, UDG_NO_CEILING}, 1, 0));
}

static void *piecemeal(void *argument) {
  struct job *job = argument;
  must(take(job->first, UDG_FOREVER));
  pthread_barrier_wait(&together);
  job->finished = take(job->more, PATIENCE) != ETIMEDOUT;
  if (!job->finished)
    printf("%s holds %d drives and cannot get %d more\n", job->name, job->first, job->more);
  pthread_barrier_wait(&together);
  give_back(job->first + (job->finished ? job->more : 0));
  return NULL;
}

static void *all_at_once(void *argument) {
  struct job *job = argument;
  must(take(job->first + job->more, UDG_FOREVER));
  printf("%s runs with %d drives\n", job->name, job->first + job->more);
  job->finished = 1;
  give_back(job->first + job->more);
  return NULL;
}

/* Returns how many of the two jobs finished. */
static int run(void *(*body)(void *)) {
  struct job jobs[2] = {{"sort", 3, 2, 0}, {"merge", 4, 2, 0}};
  pthread_t threads[2];
  for (int i = 0; i < 2; i++)
    if (pthread_create(&threads[i], NULL, body, &jobs[i]) != 0) exit(1);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  return jobs[0].finished + jobs[1].finished;
}

int main(void) {
  pthread_barrier_init(&together, NULL, 2);
  /* On a FIFO semaphore small requests do not overtake a large one. */
  must(udg_sem_init(&drives, DRIVES, &(udg_sem_attr){.queue = UDG_QUEUE_FIFO, .name = "drives"}));
  return run(piecemeal) != 0 || run(all_at_once) != 2 || udg_sem_value(&drives) != DRIVES;
}
