/* Replaces glibc's allocator and the loader with ones that abort inside the calls that a test marks.
 * Include check.h first. */
#ifndef NO_HEAP_H
#define NO_HEAP_H

#include <dlfcn.h>

/* The marked call that this thread is in. */
static _Thread_local const char *volatile marked_call;

/* The call gives the result, and uses neither the allocator nor the loader. */
#define NO_HEAP(call, result) \
  (marked_call = #call, check_marked(__FILE__, __LINE__, (call), (result)))
#define BARE(call) NO_HEAP(call, 0)

/* The same for a call that fails, and for its sentence, which must contain the text. */
#define BARE_FAILURE(call, code, text) \
  (NO_HEAP(call, code), NO_HEAP(strstr(udg_last_error(), text) != NULL, 1))

static inline void check_marked(const char *file, int line, long long actual, long long expected) {
  const char *call = marked_call;
  marked_call = NULL;
  check_equal(file, line, call, actual, expected);
}

static inline void refuse_if_marked(const char *function) {
  const char *call = marked_call;
  if (!call) return;
  marked_call = NULL;
  dprintf(2, "%s: %s called %s\n", current_test, call, function);
  abort();
}

/* Without glibc nothing is replaced, and each main skips. */
#ifdef __GLIBC__
enum { HEAP_IS_WATCHED = 1 };

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t), __libc_free(void *);

#define UNLESS_MARKED(result) (refuse_if_marked(__func__), (result))

void *malloc(size_t size) { return UNLESS_MARKED(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return UNLESS_MARKED(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return UNLESS_MARKED(__libc_realloc(block, size)); }
void *aligned_alloc(size_t alignment, size_t size) { return UNLESS_MARKED(__libc_memalign(alignment, size)); }
void free(void *block) { UNLESS_MARKED(__libc_free(block)); }

int posix_memalign(void **block, size_t alignment, size_t size) {
  *block = UNLESS_MARKED(__libc_memalign(alignment, size));
  return *block ? 0 : ENOMEM;
}

/* Outside the marked calls this loader finds nothing, which the library's constructor must bear. */
void *dlopen(const char *file, int mode) { return (void)file, (void)mode, UNLESS_MARKED(NULL); }
void *dlsym(void *object, const char *name) { return (void)object, (void)name, UNLESS_MARKED(NULL); }
int dladdr(const void *address, Dl_info *info) { return (void)address, (void)info, UNLESS_MARKED(0); }
#else
enum { HEAP_IS_WATCHED = 0 };
#endif

static inline int skip_without_glibc(void) { return puts("replacing the allocator needs glibc"), SKIPPED; }

#endif
