/* Parcels pass down a line of workers, and each worker counts those it has handled. No worker can
 * have handled more than the one before it. A monitor that read the counters one by one would see
 * that rule broken; in a snapshot it always holds, and no worker ever waits for the monitor. */
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <udegi.h>

enum { WORKERS = 4, MONITOR = WORKERS, PARCELS = 1000 };

static udg_snapshot *counters;
static udg_sem inbox[WORKERS]; /* the parcels that wait for each worker */

static void must(int result) {
  if (result == 0) return;
  fprintf(stderr, "snapshot: %s\n", udg_last_error());
  exit(1);
}

static void *work(void *number) {
  uint32_t me = (uint32_t)(uintptr_t)number;
  for (uint64_t handled = 1; handled <= PARCELS; handled++) {
    if (me > 0) must(udg_p(&inbox[me]));
    must(udg_snapshot_update(counters, me, handled));
    if (me + 1 < WORKERS) must(udg_v(&inbox[me + 1]));
  }
  return NULL;
}

int main(void) {
  pthread_t workers[WORKERS];
  uint64_t seen[WORKERS + 1], scans = 0;

  must(udg_snapshot_new(WORKERS + 1, &counters)); /* the monitor is a participant too */
  for (int i = 0; i < WORKERS; i++) must(udg_sem_init(&inbox[i], 0, NULL));
  for (uintptr_t i = 0; i < WORKERS; i++)
    if (pthread_create(&workers[i], NULL, work, (void *)i) != 0) return 1;

  do {
    must(udg_snapshot_scan(counters, MONITOR, seen));
    scans++;
    for (int i = 1; i < WORKERS; i++) {
      if (seen[i] <= seen[i - 1]) continue;
      fprintf(stderr, "worker %d has handled %" PRIu64 " of %" PRIu64 "\n", i, seen[i], seen[i - 1]);
      return 1;
    }
  } while (seen[WORKERS - 1] < PARCELS);
  printf("%d parcels, %" PRIu64 " scans, and no worker was ever ahead of its supplier\n", PARCELS, scans);

  for (int i = 0; i < WORKERS; i++) pthread_join(workers[i], NULL);
  udg_snapshot_free(counters);
  return 0;
}
