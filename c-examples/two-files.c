/* Two tasks each need the files f and g, and ask for their keys in opposite orders. That deadlocks,
 * and udegi says so. Four remedies then let both finish. */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <udegi.h>

static udg_key f, g;
static pthread_barrier_t halfway; /* makes the unlucky timing certain */

static void must(int result) {
  if (result == 0) return;
  fprintf(stderr, "%s\n", udg_last_error());
  exit(1);
}

/* Each way to take both keys returns 0 if it has them, and otherwise holds neither. */
typedef int way(udg_key *first, udg_key *second);

static int one_by_one(udg_key *first, udg_key *second) {
  must(udg_lock(first));
  pthread_barrier_wait(&halfway);
  int result = udg_lock(second);
  if (result != 0) must(udg_unlock(first));
  return result;
}

static int all_at_once(udg_key *first, udg_key *second) {
  return udg_lock_all((udg_key *[]){first, second}, 2, UDG_FOREVER);
}

/* The keys have levels here, so a task that forgot the order would be refused in every run. */
static int in_fixed_order(udg_key *first, udg_key *second) {
  (void)first, (void)second;
  must(udg_lock(&f));
  return udg_lock(&g);
}

static int giving_back(udg_key *first, udg_key *second) {
  int result = one_by_one(first, second);
  return result == EDEADLK ? all_at_once(first, second) : result;
}

static int only_reading(udg_key *first, udg_key *second) {
  must(udg_lock_shared(first, UDG_FOREVER));
  pthread_barrier_wait(&halfway);
  return udg_lock_shared(second, UDG_FOREVER);
}

struct job { const char *name; way *take; udg_key *first, *second; int finished; };

static void *work(void *argument) {
  struct job *job = argument;
  must(udg_set_name(job->name));
  if (job->take(job->first, job->second) != 0) {
    printf("%s\n", udg_last_error());
    return NULL;
  }
  job->finished = 1;
  must(udg_unlock_all((udg_key *[]){&f, &g}, 2));
  return NULL;
}

/* Returns how many of the two tasks finished. */
static int run(const char *title, way *take, uint32_t level) {
  struct job jobs[2] = {{"payroll", take, &f, &g, 0}, {"billing", take, &g, &f, 0}};
  pthread_t threads[2];
  must(udg_key_init(&f, &(udg_key_attr){.name = "f", .level = level}));
  must(udg_key_init(&g, &(udg_key_attr){.name = "g", .level = 2 * level}));
  for (int i = 0; i < 2; i++)
    if (pthread_create(&threads[i], NULL, work, &jobs[i]) != 0) exit(1);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  must(udg_key_destroy(&f));
  must(udg_key_destroy(&g));
  int finished = jobs[0].finished + jobs[1].finished;
  printf("%s: %d of 2 finished\n", title, finished);
  return finished;
}

int main(void) {
  pthread_barrier_init(&halfway, NULL, 2);
  return run("opposite orders", one_by_one, 0) != 1 ||
         run("remedy 1, ask for everything at once", all_at_once, 0) != 2 ||
         run("remedy 2, ask in one fixed order", in_fixed_order, 10) != 2 ||
         run("remedy 3, give back and ask again", giving_back, 0) != 2 ||
         run("remedy 4, readers share", only_reading, 0) != 2;
}
