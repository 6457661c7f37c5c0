/* The calls behind each kind of lock. The library is loaded at run time, so that one run can
 * measure two builds. */
#include "locks.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <udegi.h>

#define LIBRARY_CALLS(X)                                                            \
  X(attach) X(common) X(set_name) X(lock) X(lock_shared) X(trylock) X(unlock) X(enq) \
  X(enq_ret) X(deq) X(wait)

#define DECLARE(name) __typeof__(udg_##name) *name;
static struct { LIBRARY_CALLS(DECLARE) } udg;

enum { ENQ_BUSY = 4 };
static const udg_resource resource = {"CROWD", "one", 3, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM};

static enum lock_kind kind;
static struct slot {
  _Alignas(64) udg_key key;
  udg_ecb ecb;
} *slots;
static pthread_mutex_t *mutex;
static int file;

void load_library(const char *path) {
  void *library = dlopen(path, RTLD_NOW);
  if (!library) fail("%s", dlerror());
#define RESOLVE(name) \
  if (!(udg.name = dlsym(library, "udg_" #name))) fail("%s", dlerror());
  LIBRARY_CALLS(RESOLVE)
}

static void create_mutex(void) {
  pthread_mutexattr_t attr;
  mutex = allocate_shared(sizeof *mutex);
  MUST(pthread_mutexattr_init(&attr));
  MUST(pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED));
  MUST(pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST));
  MUST(pthread_mutex_init(mutex, &attr));
}

/* Each process opens the file itself, since those that share a descriptor share its flock. */
static void open_file(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/flock", getenv("UDEGI_DIR"));
  file = open(path, O_RDWR | O_CREAT, 0600);
  if (file < 0) fail("cannot open %s: %s", path, strerror(errno));
}

static void create_slots(unsigned count) {
  void *area;
  MUST(udg.attach("crowd"));
  MUST(udg.common("slots", count * sizeof *slots, &area));
  slots = area;
}

void create_locks(enum lock_kind wanted, unsigned count) {
  kind = wanted;
  switch (kind) {
    case ROBUST_MUTEX: create_mutex(); break;
    case FLOCK: open_file(); break;
    default: create_slots(count);
  }
}

void join_kernel(void) {
  if (kind == FLOCK) open_file();
  if (slots) MUST(udg.set_name("one of a crowd"));
}

int hold_lock(unsigned index) {
  switch (kind) {
    case READ_KEY: return udg.lock_shared(&slots[index].key, UDG_FOREVER);
    case ECB: return 0;
    default: return wait_for_lock(index);
  }
}

int wait_for_lock(unsigned index) {
  switch (kind) {
    case KEY:
    case READ_KEY: return udg.lock(&slots[index].key);
    case RESOURCE: return udg.enq(&resource, 1, UDG_FOREVER);
    case ECB: return udg.wait(&slots[index].ecb);
    case ROBUST_MUTEX: return pthread_mutex_lock(mutex);
    case FLOCK: return flock(file, LOCK_EX) ? errno : 0;
    default: return ENOTSUP;
  }
}

static int try_resource(void) {
  int code, result = udg.enq_ret(&resource, UDG_RET_USE, &code);
  return result == 0 && code == ENQ_BUSY ? EBUSY : result;
}

int try_lock(unsigned index) {
  switch (kind) {
    case KEY:
    case READ_KEY: return udg.trylock(&slots[index].key);
    case RESOURCE: return try_resource();
    case ROBUST_MUTEX: return pthread_mutex_trylock(mutex);
    default: return ENOTSUP;
  }
}

int release_lock(unsigned index) {
  switch (kind) {
    case KEY:
    case READ_KEY: return udg.unlock(&slots[index].key);
    case RESOURCE: return udg.deq(&resource, 1);
    case ROBUST_MUTEX:
      pthread_mutex_consistent(mutex); /* It refuses, harmlessly, unless the last holder died. */
      return pthread_mutex_unlock(mutex);
    case FLOCK: return flock(file, LOCK_UN) ? errno : 0;
    default: return ENOTSUP;
  }
}
