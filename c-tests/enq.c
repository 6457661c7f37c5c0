/* ENQ and DEQ, in a private kernel and in a shared one. */
#include "check.h"
#include "jobs.h"

/* A task that asks for a list, and holds it until it is told to end. */
struct user {
  udg_resource list[2];
  size_t count;
  udg_ecb holding, release;
  pthread_t thread;
};

static void *use(void *argument) {
  struct user *user = argument;
  OK(udg_enq(user->list, user->count, UDG_FOREVER));
  OK(udg_post(&user->holding, 0));
  OK(udg_wait(&user->release));
  return NULL;
}

/* Returns once the task waits, for its list or for the end. */
static void arrive(struct user *user, const char *rname, uint32_t mode, const char *second) {
  int before = waiting_tasks();
  *user = (struct user){.list = {resource(rname, mode), resource(second ? second : "", mode)}, .count = second ? 2 : 1};
  user->thread = start(use, user);
  AWAIT(waiting_tasks() == before + 1);
}

static void await_hold(struct user *user) { AWAIT(has_waiter(&user->release)); }

static void end(struct user *user) {
  OK(udg_post(&user->release, 0));
  finish(user->thread);
}

static void requests_are_served_in_order_and_sharers_together(void) {
  struct user users[5];
  uint32_t modes[] = {UDG_SHARED, UDG_EXCLUSIVE, UDG_SHARED, UDG_SHARED, UDG_EXCLUSIVE};
  for (size_t i = 0; i < COUNT(users); i++) arrive(&users[i], "file", modes[i], NULL);
  for (size_t first = 0; first < COUNT(users); first++) {
    size_t last = first == 2 ? 3 : first;
    for (size_t i = first; i <= last; i++) await_hold(&users[i]);
    for (size_t i = last + 1; i < COUNT(users); i++) CHECK_EQ(peek(&users[i].holding), 0);
    end(&users[first]);
  }
}

static void a_list_is_taken_whole_or_not_at_all(void) {
  struct user holder, both;
  udg_resource list[] = {resource("a", UDG_EXCLUSIVE), resource("b", UDG_EXCLUSIVE)};
  arrive(&holder, "b", UDG_SHARED, NULL);
  FAILS(udg_enq(list, 2, 0), ETIMEDOUT);
  FAILS(udg_enq(list, 2, MILLISECOND), ETIMEDOUT);
  ERROR_SAYS("\"TEST\" \"b\"");
  OK(udg_enq(list, 1, 0));
  FAILS(udg_deq(list, 2), EPERM);
  OK(udg_deq(list, 1));
  arrive(&both, "a", UDG_EXCLUSIVE, "b");
  FAILS(udg_enq(list, 1, 0), ETIMEDOUT);
  end(&holder);
  await_hold(&both);
  end(&both);
  OK(udg_enq(list, 2, 0));
  OK(udg_deq(list, 2));
}

static int code_of(int (*call)(const udg_resource *, uint32_t, int *), uint32_t mode, uint32_t ret) {
  int code = -1;
  udg_resource file = resource("file", mode);
  OK(call(&file, ret, &code));
  return code;
}

static void each_ret_form_gives_its_codes(void) {
  struct user sharer;
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_TEST), 0);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_CHNG), 8);
  CHECK_EQ(code_of(udg_deq_ret, UDG_EXCLUSIVE, UDG_RET_HAVE), 8);
  arrive(&sharer, "file", UDG_SHARED, NULL);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_TEST), 4);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_USE), 4);
  CHECK_EQ(code_of(udg_enq_ret, UDG_SHARED, UDG_RET_USE), 0);
  for (uint32_t ret = UDG_RET_TEST; ret <= UDG_RET_HAVE; ret++) CHECK_EQ(code_of(udg_enq_ret, UDG_SHARED, ret), 8);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_CHNG), 4);
  end(&sharer);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_CHNG), 0);
  arrive(&sharer, "file", UDG_SHARED, NULL);
  CHECK_EQ(peek(&sharer.holding), 0);
  CHECK_EQ(code_of(udg_deq_ret, UDG_EXCLUSIVE, UDG_RET_HAVE), 0);
  end(&sharer);
  CHECK_EQ(code_of(udg_enq_ret, UDG_EXCLUSIVE, UDG_RET_HAVE), 0);
  CHECK_EQ(code_of(udg_deq_ret, UDG_EXCLUSIVE, UDG_RET_NONE), 0);
}

static void names_are_compared_as_on_mvs(void) {
  OK(udg_enq(&(udg_resource){"PAY", "a\0b", 3, UDG_EXCLUSIVE, UDG_SCOPE_STEP}, 1, 0));
  OK(udg_enq(&(udg_resource){"PAY", "a\0c", 3, UDG_EXCLUSIVE, UDG_SCOPE_STEP}, 1, 0));
  OK(udg_enq(&(udg_resource){"PAY", "a\0b ", 4, UDG_EXCLUSIVE, UDG_SCOPE_STEP}, 1, 0));
  OK(udg_enq(&(udg_resource){"pay", "a\0b", 3, UDG_EXCLUSIVE, UDG_SCOPE_STEP}, 1, 0));
  OK(udg_enq(&(udg_resource){"PAY", "a\0b", 3, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM}, 1, 0));
  FAILS(udg_enq(&(udg_resource){"PAY     not read", "a\0b", 3, UDG_SHARED, UDG_SCOPE_STEP}, 1, 0), EDEADLK);
}

static void a_bad_list_changes_nothing(void) {
  udg_resource good = resource("good", UDG_EXCLUSIVE);
  udg_resource bad[] = {good,
                        {NULL, "r", 1, 0, 0},
                        {"Q", NULL, 1, 0, 0},
                        {"  ", "r", 1, 0, 0},
                        {"Q", "r", 0, 0, 0},
                        {"Q", name_of_length(256), 256, 0, 0},
                        {"Q", "r", 1, 2, 0},
                        {"Q", "r", 1, 0, 2}};
  for (size_t i = 0; i < COUNT(bad); i++) {
    udg_resource list[] = {good, bad[i]};
    FAILS(udg_enq(list, 2, 0), EINVAL);
    OK(udg_enq(&good, 1, 0));
    FAILS(udg_deq(list, 2), EINVAL);
    OK(udg_deq(&good, 1));
  }
  FAILS(udg_enq(NULL, 1, 0), EINVAL);
  FAILS(udg_enq(&good, 1, -2), EINVAL);
  FAILS(udg_enq(&good, 1025, 0), EAGAIN);
  FAILS(udg_enq_ret(&good, 9, &(int){0}), EINVAL);
  FAILS(udg_deq_ret(&good, UDG_RET_HAVE, NULL), EINVAL);
  OK(udg_enq(NULL, 0, 0));
}

static void *hold_many(void *unused) {
  int count = scaled(100000, 1000);
  udg_resource each = {"MANY", NULL, sizeof(int), UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};
  for (int i = 0; i < count; i++) each.rname = &i, OK(udg_enq(&each, 1, 0));
  for (int i = 0; i < count; i += 2) each.rname = &i, OK(udg_deq(&each, 1));
  return unused;
}

static void a_tasks_end_releases_a_hundred_thousand(void) {
  finish(start(hold_many, NULL));
  finish(start(hold_many, NULL));
}

static void and_their_memory_is_used_again(void) {
  long top = heap_top();
  finish(start(hold_many, NULL));
  CHECK_EQ(heap_top(), top);
}

static void all_of_them(void) {
  RUN(requests_are_served_in_order_and_sharers_together);
  RUN(a_list_is_taken_whole_or_not_at_all);
  RUN(each_ret_form_gives_its_codes);
  RUN(names_are_compared_as_on_mvs);
  RUN(a_bad_list_changes_nothing);
  RUN(a_tasks_end_releases_a_hundred_thousand);
}

static void all_of_them_in_a_shared_kernel(void) {
  OK(udg_attach("k"));
  all_of_them();
  RUN(and_their_memory_is_used_again);
}

int main(void) {
  RUN_FRESH(all_of_them_in_a_shared_kernel);
  all_of_them();
}
