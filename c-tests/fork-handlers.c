/* pthread_atfork handlers may lock in prepare and unlock in parent and child, whether they are older or
 * newer than udegi's own. The older ones run between udegi's. */
#include "check.h"
#include "again.h"
#include "each-kernel.h"

enum { PLAIN, LEVELLED, RECURSIVE, READ, KINDS };

/* What one set of handlers guards. A clerk for each book keeps it unbalanced while it has the key. */
static struct library {
  int in_use;
  struct book {
    udg_key key;
    int recursive;
    long debit, credit;
    pthread_t clerk;
  } books[KINDS];
} older, newer;

static atomic_int clerks_work;

#define FOR_EACH_BOOK(book, library) \
  for (struct book *book = (library)->books; (library)->in_use && book < (library)->books + KINDS; book++)

static void lock_books(struct library *library) {
  FOR_EACH_BOOK(book, library) {
    OK(book == &library->books[READ] ? udg_lock_shared(&book->key, UDG_FOREVER) : udg_lock(&book->key));
    if (book->recursive) OK(udg_lock(&book->key));
  }
  /* So the child always releases keys that a dead task waits for. */
  FOR_EACH_BOOK(book, library) AWAIT(!clerks_work || udg_key_waiters(&book->key) == 1);
}

static void unlock_books(struct library *library) {
  FOR_EACH_BOOK(book, library) {
    if (book->recursive) OK(udg_unlock(&book->key));
    OK(udg_unlock(&book->key));
  }
}

static void lock_older(void) { lock_books(&older); }
static void unlock_older(void) { unlock_books(&older); }
static void lock_newer(void) { lock_books(&newer); }
static void unlock_newer(void) { unlock_books(&newer); }

BEFORE_CONSTRUCTORS(register_the_older_handlers) { CHECK_EQ(pthread_atfork(lock_older, unlock_older, unlock_older), 0); }

static void nap(void) { nanosleep(&(struct timespec){0, 50000}, NULL); }

static void *keep_book(void *argument) {
  for (struct book *book = argument; clerks_work; nap()) {
    OK(udg_lock(&book->key));
    book->debit++, nap(), book->credit++;
    OK(udg_unlock(&book->key));
  }
  return NULL;
}

static void open_library(struct library *library, uint32_t level) {
  library->in_use = 1;
  clerks_work = 1;
  OK(udg_key_init(&library->books[LEVELLED].key, &(udg_key_attr){.level = level, .queue = UDG_QUEUE_FIFO}));
  OK(udg_key_init(&library->books[RECURSIVE].key, &(udg_key_attr){.flags = UDG_KEY_RECURSIVE}));
  library->books[RECURSIVE].recursive = 1;
  FOR_EACH_BOOK(book, library) book->clerk = start(keep_book, book);
}

static void audit_library(struct library *library) {
  FOR_EACH_BOOK(book, library) {
    CHECK_EQ(udg_key_held(&book->key), UDG_HELD_NOT);
    OK(udg_lock(&book->key));
    CHECK_EQ(book->debit, book->credit);
    OK(udg_unlock(&book->key));
  }
}

static void audit(void) { audit_library(&older), audit_library(&newer); }

static void *fork_and_audit(void *unused) {
  finish_job(start_job(audit));
  audit();
  return unused;
}

/* The second fork of each round is by a thread that becomes a task in a prepare handler. */
static void fork_while_the_clerks_work(void) {
  for (int i = scaled(5, 1); i > 0; i--) fork_and_audit(NULL), finish(start(fork_and_audit, NULL));
  clerks_work = 0;
  FOR_EACH_BOOK(book, &older) finish(book->clerk);
  FOR_EACH_BOOK(book, &newer) finish(book->clerk);
}

static void handlers_newer_than_udegis_keep_data_whole(void) {
  open_library(&newer, 10);
  fork_while_the_clerks_work();
}

static void handlers_older_than_udegis_keep_data_whole(void) {
  open_library(&older, 20);
  fork_while_the_clerks_work();
}

static void older_and_newer_handlers_work_together(void) {
  open_library(&newer, 10), open_library(&older, 20);
  fork_while_the_clerks_work();
}

static void fork_before_any_call(struct library *library) {
  library->in_use = 1;
  library->books[LEVELLED].key = (udg_key)UDG_KEY_INIT(UDG_QUEUE_FIFO, 10);
  fork_and_audit(NULL);
}

static void a_newer_handler_may_make_the_first_call(void) { fork_before_any_call(&newer); }
static void an_older_handler_may_make_the_first_call(void) { fork_before_any_call(&older); }

int main(void) {
  CHECK_EQ(pthread_atfork(lock_newer, unlock_newer, unlock_newer), 0);
  RUN_IN_EACH_KERNEL(handlers_newer_than_udegis_keep_data_whole);
  RUN_IN_EACH_KERNEL(handlers_older_than_udegis_keep_data_whole);
  RUN_IN_EACH_KERNEL(older_and_newer_handlers_work_together);
  RUN_FRESH(a_newer_handler_may_make_the_first_call);
  RUN_FRESH(an_older_handler_may_make_the_first_call);
}
