/* Actors: named tasks that make one call at a time when told to, so that a test can lay out who
 * holds what and who waits. Between calls an actor sleeps outside udegi. Include it first. */
#ifndef ACTOR_H
#define ACTOR_H

#include "check.h"
#include <semaphore.h>

typedef int key_call(udg_key *);

struct actor {
  char name[64];
  int32_t priority;
  pthread_t thread;
  sem_t told;
  key_call *call;
  udg_key *key;
  atomic_int busy;
  int result;
  char *error; /* udg_last_error after its last call that failed */
};

static inline void *act(void *argument) {
  struct actor *actor = argument;
  OK(udg_set_name(actor->name));
  OK(udg_set_priority(actor->priority));
  for (;;) {
    actor->busy = 0;
    while (sem_wait(&actor->told) != 0) CHECK_EQ(errno, EINTR);
    if (!actor->call) return NULL;
    actor->result = actor->call(actor->key);
    if (actor->result != 0) {
      free(actor->error);
      actor->error = strdup(udg_last_error());
    }
  }
}

static inline struct actor *hire(const char *name, int32_t priority) {
  struct actor *actor = calloc(1, sizeof *actor);
  CHECK(actor != NULL);
  snprintf(actor->name, sizeof actor->name, "%s", name);
  actor->priority = priority;
  actor->busy = 1;
  CHECK_EQ(sem_init(&actor->told, 0, 0), 0);
  actor->thread = start(act, actor);
  AWAIT(!actor->busy);
  return actor;
}

/* Has the actor begin a call. */
static inline void ask(struct actor *actor, key_call *call, udg_key *key) {
  CHECK(!actor->busy);
  actor->call = call;
  actor->key = key;
  actor->busy = 1;
  CHECK_EQ(sem_post(&actor->told), 0);
}

/* Waits for the result of its call. */
static inline int answer(struct actor *actor) {
  AWAIT(!actor->busy);
  return actor->result;
}

static inline int result_of(struct actor *actor, key_call *call, udg_key *key) {
  ask(actor, call, key);
  return answer(actor);
}

#define DOES(actor, call, key) CHECK_EQ(result_of(actor, call, key), 0)
#define GETS(actor) CHECK_EQ(answer(actor), 0)

/* Has the actor begin a call, and returns once that has put it in the key's queue. */
#define QUEUES(actor, call, key) CHECK(joins_queue(actor, call, key))
static inline int joins_queue(struct actor *actor, key_call *call, udg_key *key) {
  size_t before = udg_key_waiters(key);
  ask(actor, call, key);
  AWAIT(udg_key_waiters(key) > before || !actor->busy);
  return actor->busy;
}

/* Joins an actor whose thread is ending. */
static inline void bury(struct actor *actor) {
  finish(actor->thread);
  free(actor->error);
  free(actor);
}

/* Ends the actor's thread once its call is over, whatever it holds. */
static inline void dismiss(struct actor *actor) {
  answer(actor);
  ask(actor, NULL, NULL);
  bury(actor);
}

/* Calls for actors. */
static inline int share(udg_key *key) { return udg_lock_shared(key, UDG_FOREVER); }
static inline int try_share(udg_key *key) { return udg_lock_shared(key, 0); }

static inline int pass_through(udg_key *key) {
  int result = udg_lock(key);
  return result != 0 ? result : udg_unlock(key);
}

static inline void make_key(udg_key *key, const char *name, udg_queue queue) {
  OK(udg_key_init(key, &(udg_key_attr){.name = name, .queue = queue}));
}

static inline int occurrences(const char *text, const char *part) {
  int count = 0;
  for (; (text = strstr(text, part)); text++) count++;
  return count;
}

#define SAYS(text, part) \
  (strstr(text, part) ? (void)0 : fail_at(__FILE__, __LINE__, "no %s in:\n%s", part, text))

/* What has been written to a temporary file, which this closes. Valid until the next call. */
static inline const char *contents(FILE *file) {
  static char text[1 << 16];
  rewind(file);
  text[fread(text, 1, sizeof text - 1, file)] = '\0';
  fclose(file);
  return text;
}

static inline const char *dump(void) {
  FILE *file = tmpfile();
  CHECK(file != NULL);
  OK(udg_dump(fileno(file)));
  return contents(file);
}

#define AWAIT_DUMP(part) AWAIT(strstr(dump(), part))

#endif
