/* glibc's fork waits, after the prepare handlers, for any thread that is in fflush(NULL).
 * Meanwhile it holds nothing of udegi's that another process or stdio needs. */
#include "check.h"
#include "again.h"
#include "each-kernel.h"

static atomic_int flushing, prepared;
static void (*inside_fflush)(void);

static void note_prepared(void) { prepared = 1; }

/* The oldest prepare handler runs last. */
BEFORE_CONSTRUCTORS(follow_udegis_handler) { CHECK_EQ(pthread_atfork(note_prepared, NULL, NULL), 0); }

static ssize_t write_during_the_fork(void *unused, const char *bytes, size_t length) {
  (void)unused, (void)bytes;
  flushing = 1;
  AWAIT(prepared);
  inside_fflush();
  return length;
}

static void *flush_everything(void *unused) { return CHECK_EQ(fflush(NULL), 0), unused; }

/* Each of these calls needs the kernel's tables. */
static void use_the_tables(void) {
  udg_resource file = resource("unrelated", UDG_EXCLUSIVE);
  udg_key key;
  udg_sem sem = {{0}};
  OK(udg_enq(&file, 1, UDG_FOREVER));
  OK(udg_deq(&file, 1));
  OK(udg_key_init(&key, &(udg_key_attr){.name = "log"}));
  OK(udg_key_destroy(&key));
  CHECK_EQ(udg_sem_apply(&(udg_sem_step){&sem, -1, 0}, 1, MILLISECOND), ETIMEDOUT);
}

static void fork_while_fflush_does(void (*body)(void)) {
  FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_during_the_fork});
  CHECK(stream != NULL && fputs("a line", stream) >= 0);
  use_the_tables();
  inside_fflush = body, prepared = 0;
  pthread_t flusher = start(flush_everything, NULL);
  AWAIT(flushing);
  finish_job(start_job(use_the_tables));
  finish(flusher);
}

static atomic_int *turn;
enum { BYSTANDER_READY = 1, BYSTANDER_ASKED, BYSTANDER_DONE };

static void stand_by(void) {
  *turn = BYSTANDER_READY;
  AWAIT(*turn == BYSTANDER_ASKED);
  use_the_tables();
  *turn = BYSTANDER_DONE;
}

static void await_the_bystander(void) {
  *turn = BYSTANDER_ASKED;
  AWAIT(*turn == BYSTANDER_DONE);
}

static void a_fork_that_waits_for_stdio_holds_up_no_other_member(void) {
  turn = objects(sizeof *turn);
  pid_t bystander = start_job(stand_by);
  AWAIT(*turn == BYSTANDER_READY);
  fork_while_fflush_does(await_the_bystander);
  finish_job(bystander);
}

static void a_stream_may_use_udegi_while_a_fork_waits_for_it(void) { fork_while_fflush_does(use_the_tables); }

int main(void) {
  RUN_ATTACHED(a_fork_that_waits_for_stdio_holds_up_no_other_member);
  RUN_IN_EACH_KERNEL(a_stream_may_use_udegi_while_a_fork_waits_for_it);
}
