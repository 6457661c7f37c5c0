/* Settings, files, long lists and errors take their memory from udegi's pool and not from malloc,
 * and when Linux gives the pool no more, a call is ENOMEM. */
#include "actor.h"
#include "child.h"
#include "jobs.h"
#include <poll.h>
#include <sys/resource.h>

#if !defined(__GLIBC__) || defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
int main(void) {
  puts("counting allocations needs glibc's own allocator");
  return SKIPPED;
}
#else

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

static _Thread_local volatile int allocations;

void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *block, size_t size) { return allocations++, __libc_realloc(block, size); }

#define POOLED(call, result) (allocations = 0, CHECK_EQ(call, result), CHECK_EQ(allocations, 0))
#define POOLED_ERROR(call, result, text) (POOLED(call, result), POOLED(!strstr(udg_last_error(), text), 0))

static void bad_settings_are_explained(void) {
  POOLED_ERROR(udg_attach("a/b"), EINVAL, "the kernel's name is \"a/b\", but");
  setenv("UDEGI_GROUP", "no such group", 1);
  POOLED_ERROR(udg_attach("k"), EINVAL, "UDEGI_GROUP is \"no such group\", which is no group's number");
  unsetenv("UDEGI_GROUP");
  setenv("UDEGI_SEED", "many", 1);
  POOLED_ERROR(udg_attach("k"), EINVAL, "UDEGI_SEED is \"many\"");
  unsetenv("UDEGI_SEED");
  CHECK_EQ(symlink("elsewhere", path_of("k")), 0);
  POOLED_ERROR(udg_attach("k"), EACCES, "is a symbolic link: Permission denied (os error 13)");
}

static char deep[PATH_MAX];

static void attach_by_a_first_call(void) {
  udg_key key = {0};
  setenv("UDEGI_KERNEL", "k", 1);
  POOLED(udg_lock(&key), 0);
}

static void attach_by_name(void) { POOLED(udg_attach("k"), 0); }

static void a_kernel_is_made_at_the_end_of_a_long_relative_path(void) {
  CHECK_EQ(chdir(directory), 0);
  while (strlen(deep) < PATH_MAX - 200) strcat(strcat(deep, name_of_length(50)), "/");
  setenv("UDEGI_DIR", deep, 1);
  in_child(attach_by_a_first_call);
  in_child(attach_by_name);
  strcat(deep, "k");
  for (char *slash; (slash = strrchr(deep, '/')); *slash = '\0') CHECK_EQ(remove(deep), 0);
}

enum { LONG = 1024, VERY_LONG = 8 * LONG };
static udg_key keys[VERY_LONG], *key_list[LONG];
static udg_ecb ecbs[VERY_LONG], *ecb_list[VERY_LONG];
static udg_resource resources[LONG];
static struct pollfd descriptors[200];

static void make_lists(void) {
  static int rnames[LONG];
  OK(udg_set_name("lister"));
  for (int i = 0; i < LONG; i++) {
    key_list[i] = &keys[i], rnames[i] = i;
    resources[i] = (udg_resource){"TEST", &rnames[i], sizeof *rnames, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};
  }
  for (int i = 0; i < VERY_LONG; i++) ecb_list[i] = &ecbs[VERY_LONG - 1 - i];
  for (size_t i = 0; i < COUNT(descriptors); i++) descriptors[i].fd = -1;
}

static void long_lists_are_pooled(void) {
  make_lists();
  POOLED(udg_lock_all(key_list, LONG, UDG_FOREVER), 0);
  POOLED(udg_unlock_all(key_list, LONG), 0);
  POOLED(udg_enq(resources, LONG, UDG_FOREVER), 0);
  POOLED(udg_deq(resources, LONG), 0);
  POOLED(udg_wait_list(ecb_list, VERY_LONG, 1, 20 * MILLISECOND), ETIMEDOUT);
  POOLED(udg_wait_poll(ecb_list, 2, descriptors, COUNT(descriptors), 20 * MILLISECOND), ETIMEDOUT);
}

static void limit_address_space(rlim_t bytes) {
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_AS, &limit), 0);
  limit.rlim_cur = bytes < limit.rlim_max ? bytes : limit.rlim_max;
  CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

/* Like the next, it runs on a thread, whose stack does not have to grow. */
static void *list_without_memory(void *unused) {
  make_lists();
  limit_address_space(0);
  POOLED(udg_lock_all(key_list, LONG, UDG_FOREVER), ENOMEM);
  POOLED(udg_enq(resources, LONG, UDG_FOREVER), ENOMEM);
  POOLED_ERROR(udg_wait_list(ecb_list, VERY_LONG, 1, 1000 * MILLISECOND), ENOMEM, "memory");
  limit_address_space(RLIM_INFINITY);
  OK(udg_lock_all(key_list, LONG, 0));
  return unused;
}

static void with_no_memory_a_long_list_is_enomem(void) { finish(start(list_without_memory, NULL)); }

static void *check_order_without_memory(void *unused) {
  lock_and_unlock(&keys[0]);
  limit_address_space(0);
  for (int i = 0; i < VERY_LONG; i++) lock_and_unlock(&keys[i]);
  limit_address_space(RLIM_INFINITY);
  return unused;
}

static void with_no_memory_the_order_check_says_so_once(void) {
  FILE *reports = tmpfile();
  int standard_error = dup(2);
  setenv("UDEGI_CHECK", "order", 1);
  CHECK_EQ(dup2(fileno(reports), 2), 2);
  finish(start(check_order_without_memory, NULL));
  CHECK_EQ(dup2(standard_error, 2), 2);
  CHECK_EQ(occurrences(contents(reports), "the order check has run out of memory"), 1);
}

static void *fail_once(void *unused) {
  POOLED_ERROR(udg_attach("."), EINVAL, "the kernel's name is \".\"");
  return unused;
}

static void fail_in_many_threads(void) {
  for (int i = 0; i < 2000; i++) finish(start(fail_once, NULL));
}

static long mapped_pages(void) {
  long pages;
  FILE *sizes = fopen("/proc/self/statm", "r");
  CHECK(sizes != NULL && fscanf(sizes, "%ld", &pages) == 1);
  fclose(sizes);
  return pages;
}

static void the_errors_of_ended_threads_are_freed(void) {
  fail_in_many_threads();
  long before = mapped_pages();
  fail_in_many_threads();
  CHECK((mapped_pages() - before) * getpagesize() <= 128 << 10);
}

static const char *sentence;

static void outlast_many_threads(void) {
  fail_in_many_threads();
  CHECK(sentence == udg_last_error() && strstr(sentence, "\"mine/\"") != NULL);
}

static void a_sentence_outlasts_other_threads_and_a_fork(void) {
  CHECK_EQ(udg_attach("mine/"), EINVAL);
  sentence = udg_last_error();
  outlast_many_threads();
  in_child(outlast_many_threads);
}

int main(void) {
  RUN_FRESH(bad_settings_are_explained);
  RUN_FRESH(a_kernel_is_made_at_the_end_of_a_long_relative_path);
  RUN_FRESH(long_lists_are_pooled);
  RUN_FRESH(with_no_memory_a_long_list_is_enomem);
  RUN_FRESH(with_no_memory_the_order_check_says_so_once);
  RUN_FRESH(the_errors_of_ended_threads_are_freed);
  RUN_FRESH(a_sentence_outlasts_other_threads_and_a_fork);
}
#endif
