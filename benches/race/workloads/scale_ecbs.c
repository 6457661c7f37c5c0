/* How the cost of one wait grows with the length of its list of ECBs. */
#include <errno.h>
#include <udegi.h>

#include "../scale.h"

enum { POST_GAP_NS = 100000 };

static udg_ecb **list_of(unsigned length) {
  udg_ecb *ecbs = allocate(length * sizeof *ecbs), **list = allocate(length * sizeof *list);
  for (unsigned i = 0; i < length; i++) list[i] = &ecbs[i];
  return list;
}

/* A wait that times out, on a list that is in no order of address. */
static uint64_t wait_on_shuffled(unsigned length, unsigned unused) {
  (void)unused;
  udg_ecb **list = list_of(length);
  uint64_t random = 1;
  for (unsigned left = length; left > 1; left--) {
    udg_ecb **drawn = &list[draw(&random, left)], *last = list[left - 1];
    list[left - 1] = *drawn;
    *drawn = last;
  }
  uint64_t start = own_cpu_ns();
  expect_count("the wait's result", udg_wait_list(list, length, 1, 10 * MILLISECOND), ETIMEDOUT);
  return own_cpu_ns() - start;
}

struct posting {
  udg_ecb **list;
  unsigned length;
  uint64_t cpu_ns;
};

/* The gaps let the waiter go back to sleep between two posts. */
static void *post_one_by_one(void *arg) {
  struct posting *posting = arg;
  AWAIT(__atomic_load_n(posting->list[0], __ATOMIC_ACQUIRE) & UDG_ECB_WAITING);
  for (unsigned i = 0; i < posting->length; i++) {
    for (uint64_t due = now_ns() + POST_GAP_NS; now_ns() < due;) continue;
    uint64_t start = own_cpu_ns();
    MUST(udg_post(posting->list[i], 0));
    posting->cpu_ns += own_cpu_ns() - start;
  }
  return NULL;
}

/* A wait for the whole list, and the posts that end it. */
static uint64_t wait_for_all(unsigned length, unsigned unused) {
  (void)unused;
  struct posting posting = {.list = list_of(length), .length = length};
  pthread_t poster = start_thread(post_one_by_one, &posting);
  uint64_t start = own_cpu_ns();
  MUST(udg_wait_list(posting.list, length, length, UDG_FOREVER));
  uint64_t waiting = own_cpu_ns() - start;
  for (unsigned i = 0; i < length; i++) expect_count("an ECB", *posting.list[i], UDG_ECB_POSTED);
  MUST(pthread_join(poster, NULL));
  return waiting + posting.cpu_ns;
}

struct reading read_shuffled_list(unsigned unused, unsigned ms) {
  (void)ms;
  return compare_sizes(wait_on_shuffled, unused, 10000, "ECBs");
}

struct reading read_whole_list(unsigned unused, unsigned ms) {
  (void)ms;
  return compare_sizes(wait_for_all, unused, 2000, "ECBs");
}
