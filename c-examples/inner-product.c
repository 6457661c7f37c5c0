/* The inner product of two vectors, twice: by parallel for, and by Conway's FORK and JOIN. */
#include <inttypes.h>
#include <stdio.h>
#include <udegi.h>

enum { PARTS = 16, PART_LENGTH = 10000, LENGTH = PARTS * PART_LENGTH };

static int64_t a[LENGTH], b[LENGTH], partial[PARTS];

static void multiply_part(int64_t part, void *unused) {
  (void)unused;
  int64_t sum = 0;
  for (int64_t i = part * PART_LENGTH; i < (part + 1) * PART_LENGTH; i++) sum += a[i] * b[i];
  partial[part] = sum;
}

/* Leaves the parts at zero for the next use. */
static int64_t collect_parts(void) {
  int64_t sum = 0;
  for (int part = 0; part < PARTS; part++) {
    sum += partial[part];
    partial[part] = 0;
  }
  return sum;
}

static uint32_t flows_left = PARTS;
static int64_t joined_sum;
static udg_ecb summed;

/* Nobody waits at a JOIN: every flow ends there but the last, which goes on. */
static uint32_t flow(void *part) {
  int last;
  multiply_part((intptr_t)part, NULL);
  if (udg_join(&flows_left, &last) == 0 && last) {
    joined_sum = collect_parts();
    udg_post(&summed, 0);
  }
  return 0;
}

static int fail(void) {
  fprintf(stderr, "inner-product: %s\n", udg_last_error());
  return 1;
}

int main(void) {
  for (int i = 0; i < LENGTH; i++) {
    a[i] = i;
    b[i] = LENGTH - i;
  }
  int64_t n = LENGTH, expected = (n * n * n - n) / 6;

  if (udg_parallel_for(0, PARTS, multiply_part, NULL) != 0) return fail();
  int64_t looped_sum = collect_parts();

  for (intptr_t part = 0; part < PARTS; part++)
    if (udg_fork(flow, (void *)part, NULL) != 0) return fail();
  if (udg_wait(&summed) != 0) return fail();

  printf("parallel for   %" PRId64 "\nFORK and JOIN  %" PRId64 "\n", looped_sum, joined_sum);
  return looped_sum != expected || joined_sum != expected;
}
