/* Request queues. */
#include "actor.h"

#include <sys/wait.h>

#define ITEM(number) ((void *)(intptr_t)(number))

static udg_requests *make(udg_requests_attr attr) {
  udg_requests *queue;
  OK(udg_requests_new(&attr, &queue));
  return queue;
}

static intptr_t take(udg_requests *queue) {
  void *item;
  OK(udg_requests_take(queue, &item, UDG_FOREVER));
  return (intptr_t)item;
}

static size_t choose_given(const int64_t *tags, size_t n, void *index) {
  CHECK(n > 0 && tags != NULL);
  errno = EDOM;
  return *(size_t *)index;
}

static void bad_arguments_change_nothing(void) {
  udg_requests *queue = NULL;
  udg_ecb ecb = 0, garbage = UINT32_MAX;
  void *item = ITEM(9);
  FAILS(udg_requests_new(NULL, NULL), EINVAL);
  FAILS(udg_requests_new(&(udg_requests_attr){.queue = 4}, &queue), EINVAL);
  FAILS(udg_requests_new(&(udg_requests_attr){.choose = choose_given}, &queue), EINVAL);
  FAILS(udg_requests_new(&(udg_requests_attr){.reserved = {1}}, &queue), EINVAL);
  CHECK(queue == NULL);
  FAILS(udg_requests_put(NULL, item, 0, 0), EINVAL);
  FAILS(udg_requests_take(NULL, &item, 0), EINVAL);
  FAILS(udg_requests_close(NULL), EINVAL);
  FAILS(udg_requests_watch(NULL, &ecb), EINVAL);
  FAILS(udg_requests_unwatch(NULL, &ecb), EINVAL);
  CHECK_EQ(udg_requests_length(NULL) + udg_requests_waiters(NULL), 0);
  udg_requests_free(NULL);

  OK(udg_requests_new(NULL, &queue));
  OK(udg_requests_put(queue, NULL, 0, 0));
  FAILS(udg_requests_put(MISALIGNED(queue), item, 0, 0), EINVAL);
  FAILS(udg_requests_put(queue, item, 0, -2), EINVAL);
  FAILS(udg_requests_take(queue, &item, -2), EINVAL);
  FAILS(udg_requests_take(queue, NULL, 0), EINVAL);
  FAILS(udg_requests_watch(queue, NULL), EINVAL);
  FAILS(udg_requests_watch(queue, &garbage), EINVAL);
  FAILS(udg_requests_unwatch(queue, &ecb), EINVAL);
  CHECK(item == ITEM(9) && udg_requests_length(queue) == 1);
  CHECK_EQ(take(queue), 0);
  udg_requests_free(queue);
}

static void each_queue_serves_in_its_order(void) {
  static const int64_t tags[] = {0, INT64_MAX, INT64_MIN, 0, INT64_MAX};
  static const int by_priority[] = {1, 4, 0, 3, 2};
  for (udg_queue kind = UDG_QUEUE_ANY; kind <= UDG_QUEUE_PRIORITY; kind++) {
    udg_requests *queue = make((udg_requests_attr){.queue = kind, .capacity = SIZE_MAX / 2 * kind});
    for (int i = 0; i < 5; i++) OK(udg_requests_put(queue, ITEM(i), tags[i], 0));
    for (int i = 0; i < 5; i++) CHECK_EQ(take(queue), kind == UDG_QUEUE_PRIORITY ? by_priority[i] : i);
    udg_requests_free(queue);
  }
}

static void timeouts_pass_on_a_full_or_empty_queue(void) {
  FOR_EACH_QUEUE(kind) {
    udg_requests *queue = make((udg_requests_attr){.queue = kind, .capacity = 1});
    void *item;
    int64_t began = now();
    FAILS(udg_requests_take(queue, &item, 0), ETIMEDOUT);
    FAILS(udg_requests_take(queue, &item, MILLISECOND), ETIMEDOUT);
    OK(udg_requests_put(queue, ITEM(1), 0, 0));
    FAILS(udg_requests_put(queue, ITEM(2), 0, 0), ETIMEDOUT);
    FAILS(udg_requests_put(queue, ITEM(2), 0, MILLISECOND), ETIMEDOUT);
    CHECK(now() - began >= 2 * MILLISECOND);
    CHECK_EQ(take(queue), 1);
    CHECK_EQ(udg_requests_length(queue) + udg_requests_waiters(queue), 0);
    udg_requests_free(queue);
  }
}

static void *put_is_refused(void *queue) {
  FAILS(udg_requests_put(queue, ITEM(2), 0, UDG_FOREVER), EPIPE);
  return NULL;
}

static void *take_is_refused(void *queue) {
  void *item;
  FAILS(udg_requests_take(queue, &item, UDG_FOREVER), EPIPE);
  return NULL;
}

static void close_wakes_everyone_and_take_drains(void) {
  FOR_EACH_QUEUE(kind) {
    for (int full = 0; full < 2; full++) {
      udg_requests *queue = make((udg_requests_attr){.queue = kind, .capacity = 1});
      pthread_t threads[3];
      if (full) OK(udg_requests_put(queue, ITEM(1), 0, 0));
      for (int i = 0; i < 3; i++) threads[i] = start(full ? put_is_refused : take_is_refused, queue);
      AWAIT(udg_requests_waiters(queue) == 3);
      OK(udg_requests_close(queue));
      for (int i = 0; i < 3; i++) finish(threads[i]);
      OK(udg_requests_close(queue));
      if (full) CHECK_EQ(take(queue), 1);
      put_is_refused(queue);
      take_is_refused(queue);
      udg_requests_free(queue);
    }
  }
}

static void a_choice_out_of_range_loses_nothing(void) {
  size_t index = 2;
  udg_requests *queue = make((udg_requests_attr){UDG_QUEUE_RANDOM, 0, choose_given, &index, {0}});
  void *item;
  OK(udg_requests_put(queue, ITEM(10), 0, 0));
  OK(udg_requests_put(queue, ITEM(11), 0, 0));
  FAILS(udg_requests_take(queue, &item, UDG_FOREVER), EINVAL);
  ERROR_SAYS("index 2 for 2 requests");
  index = 1;
  CHECK_EQ(take(queue), 11);
  index = 0;
  CHECK_EQ(take(queue), 10);
  udg_requests_free(queue);
}

static size_t meddle(const int64_t *tags, size_t n, void *argument) {
  udg_requests *queue = *(udg_requests **)argument;
  void *item;
  FAILS(udg_requests_put(queue, NULL, tags[0], UDG_FOREVER), EDEADLK);
  FAILS(udg_requests_take(queue, &item, UDG_FOREVER), EDEADLK);
  FAILS(udg_requests_close(queue), EDEADLK);
  return n - 1;
}

static void a_chooser_cannot_use_its_queue_full_or_not(void) {
  for (size_t capacity = 1; capacity <= 2; capacity++) {
    udg_requests *queue = make((udg_requests_attr){UDG_QUEUE_RANDOM, capacity, meddle, &queue, {0}});
    OK(udg_requests_put(queue, ITEM(1), 0, 0));
    CHECK_EQ(take(queue), 1);
    udg_requests_free(queue);
  }
}

static udg_key choosers_key;

static size_t choose_under_a_key(const int64_t *tags, size_t n, void *key) {
  (void)tags;
  lock_and_unlock(key);
  return n - 1;
}

static void *take_first(void *queue) {
  CHECK_EQ(take(queue), 1);
  return NULL;
}

static void close_does_not_wait_for_a_put_that_waits_for_the_chooser(void) {
  udg_requests *queue = make((udg_requests_attr){UDG_QUEUE_RANDOM, 0, choose_under_a_key, &choosers_key, {0}});
  OK(udg_requests_put(queue, ITEM(1), 0, 0));
  OK(udg_lock(&choosers_key));
  pthread_t server = start(take_first, queue);
  AWAIT(udg_key_waiters(&choosers_key) == 1);
  pthread_t producer = start(put_is_refused, queue);
  AWAIT_DUMP(", 2 waiting");
  OK(udg_requests_close(queue));
  put_is_refused(queue);
  OK(udg_unlock(&choosers_key));
  finish(server), finish(producer);
  take_is_refused(queue);
  udg_requests_free(queue);
}

static void a_watch_is_posted_while_a_take_would_not_wait(void) {
  udg_requests *queue = make((udg_requests_attr){0});
  udg_ecb work = 0;
  OK(udg_requests_watch(queue, &work));
  FAILS(udg_requests_watch(queue, &work), EBUSY);
  CHECK_EQ(peek(&work), 0);
  for (int i = 0; i < 2; i++) OK(udg_requests_put(queue, ITEM(i), 0, 0));
  for (int i = 0; i < 2; i++) {
    CHECK_EQ(udg_ecb_take(&work), UDG_ECB_POSTED);
    CHECK_EQ(take(queue), i);
  }
  CHECK_EQ(peek(&work), 0);
  OK(udg_requests_unwatch(queue, &work));
  OK(udg_requests_close(queue));
  CHECK_EQ(peek(&work), 0);
  OK(udg_requests_watch(queue, &work));
  CHECK_EQ(peek(&work), UDG_ECB_POSTED);
  udg_requests_free(queue);
}

static void *put_one(void *queue) {
  OK(udg_requests_put(queue, ITEM(1), 0, UDG_FOREVER));
  return NULL;
}

static void the_taker_may_free_the_queue_at_once(void) {
  for (int round = 0; round < scaled(200, 40); round++) {
    udg_requests *queue = make((udg_requests_attr){.queue = round % 4, .capacity = 1});
    OK(udg_requests_put(queue, ITEM(0), 0, 0));
    pthread_t producer = start(put_one, queue);
    AWAIT(udg_requests_waiters(queue) == 1);
    for (int i = 0; i < 2; i++) CHECK_EQ(take(queue), i);
    udg_requests_free(queue);
    finish(producer);
  }
}

static void *take_one(void *queue) {
  CHECK_EQ(take(queue), 1);
  return NULL;
}

static void a_child_process_serves_in_place_of_a_sleeping_server(void) {
  udg_requests *queue = make((udg_requests_attr){0});
  pthread_t server = start(take_one, queue);
  int status;
  AWAIT(udg_requests_waiters(queue) == 1);
  pid_t child = fork();
  if (child == 0) {
    alarm(WATCHDOG_SECONDS);
    for (int round = 0; round < 3; round++) {
      server = start(take_one, queue);
      AWAIT(udg_requests_waiters(queue) == 1);
      put_one(queue);
      finish(server);
    }
    _exit(0);
  }
  CHECK(waitpid(child, &status, 0) == child && status == 0);
  put_one(queue);
  finish(server);
  udg_requests_free(queue);
}

int main(void) {
  RUN(bad_arguments_change_nothing);
  RUN(each_queue_serves_in_its_order);
  RUN(timeouts_pass_on_a_full_or_empty_queue);
  RUN(close_wakes_everyone_and_take_drains);
  RUN(a_choice_out_of_range_loses_nothing);
  RUN(a_chooser_cannot_use_its_queue_full_or_not);
  RUN(close_does_not_wait_for_a_put_that_waits_for_the_chooser);
  RUN(a_watch_is_posted_while_a_take_would_not_wait);
  RUN(the_taker_may_free_the_queue_at_once);
  RUN(a_child_process_serves_in_place_of_a_sleeping_server);
  return 0;
}
