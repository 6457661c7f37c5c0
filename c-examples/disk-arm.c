/* A disk arm serves the same requests in order of arrival, and then by the elevator rule: go on to
 * the nearest cylinder ahead, and turn round when there is none. A request's tag is its cylinder. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <udegi.h>

enum { CYLINDERS = 404, REQUESTS = 200, START = 150 };

struct request {
  int cylinder, times_served;
};

struct arm {
  udg_requests *queue;
  int cylinder, direction, travel;
};

static void must(int result) {
  if (result == 0) return;
  fprintf(stderr, "disk-arm: %s\n", udg_last_error());
  exit(1);
}

/* The queue calls this inside the arm's own take, so the arm stands still meanwhile. */
static size_t elevator(const int64_t *cylinders, size_t n, void *argument) {
  struct arm *arm = argument;
  for (;; arm->direction = -arm->direction) {
    size_t nearest = n;
    int64_t least = CYLINDERS;
    for (size_t i = 0; i < n; i++) {
      int64_t ahead = (cylinders[i] - arm->cylinder) * arm->direction;
      if (ahead >= 0 && ahead < least) nearest = i, least = ahead;
    }
    if (nearest < n) return nearest;
  }
}

static uint32_t serve(void *argument) {
  struct arm *arm = argument;
  void *item;
  int result;
  while ((result = udg_requests_take(arm->queue, &item, UDG_FOREVER)) != EPIPE) {
    must(result);
    struct request *request = item;
    arm->travel += abs(request->cylinder - arm->cylinder);
    arm->cylinder = request->cylinder;
    request->times_served++;
  }
  return (uint32_t)arm->travel;
}

/* All the requests are in before the arm starts, so that every run gives the same figures. */
static int travel_under(udg_requests_attr rule, struct request *requests) {
  struct arm arm = {.cylinder = START, .direction = 1};
  udg_ecb done = 0;
  rule.choose_arg = &arm;
  must(udg_requests_new(&rule, &arm.queue));
  for (int i = 0; i < REQUESTS; i++)
    must(udg_requests_put(arm.queue, &requests[i], requests[i].cylinder, UDG_FOREVER));
  must(udg_fork(serve, &arm, &done));
  must(udg_requests_close(arm.queue));
  must(udg_wait(&done));
  udg_requests_free(arm.queue);
  return (int)(done & UDG_ECB_CODE);
}

int main(void) {
  static struct request requests[REQUESTS];
  int lowest = START, highest = START, in_turn = 0;
  for (int i = 0, before = START; i < REQUESTS; before = requests[i++].cylinder) {
    int cylinder = requests[i].cylinder = rand() % CYLINDERS;
    in_turn += abs(cylinder - before);
    if (cylinder < lowest) lowest = cylinder;
    if (cylinder > highest) highest = cylinder;
  }

  int fifo = travel_under((udg_requests_attr){.queue = UDG_QUEUE_FIFO}, requests);
  int swept = travel_under((udg_requests_attr){.queue = UDG_QUEUE_RANDOM, .choose = elevator}, requests);
  printf("cylinders travelled for %d requests: FIFO %d, elevator %d\n", REQUESTS, fifo, swept);

  for (int i = 0; i < REQUESTS; i++)
    if (requests[i].times_served != 2) return 1;
  return fifo != in_turn || swept != (highest - START) + (highest - lowest);
}
