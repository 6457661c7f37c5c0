/* Leaves a process stopped at instructions all through each kind of update, under ptrace. Meanwhile the
 * others' timed calls must return, and once it is continued or killed the books must be right. It stops
 * only a few times in each update, unless STOP_STRIDE is set: then after every so many instructions. */
#include "check.h"
#include "agents.h"
#include "stepping.h"

#include <sched.h>

enum { TIMED = 4, UNRELATED = 8, MOST_UNRELATED = 5 };

static struct area {
  udg_key key, other, barrier, for_cond[TIMED + 3];
  udg_cond changed;
  udg_sem sem;
} *area;

/* What the processes of a round tell each other, outside the kernel. */
static struct board {
  atomic_int victim_thread, victim_holds, has_finished;
  atomic_int writers, readers;
  atomic_int has_attached, unrelated_done, doomed_calls;
} *board;

/* ---- What the tasks want ---- */

/* A task that asks once. The first of a round waits with a timeout from before the stop, and the next
 * few ask with a timeout or try during it. The rest have no timeout. */
enum { WAITER = 0, PATIENT = TIMED, DOOMED, LATECOMER };
static struct asker {
  int64_t timeout;
  int result;
  atomic_int has_returned;
  pthread_t thread;
} askers[LATECOMER + 1];

struct service {
  int (*take)(int asker, int64_t timeout);
  /* Null for what has no holder. */
  int (*is_held)(void);
  void (*release)(void);
  /* Null for what has one. It is enough for one waiter. */
  void (*supply)(void);
};

static const struct update {
  const struct service *service;
  void (*act)(void);
  udg_queue queue;
  /* The waiter, and one of the others, only read. */
  int has_readers;
  /* The waiter holds the other key. */
  int has_cycle;
  /* The victim acts on a second thread, which makes no call before, or ends with what it holds. */
  int is_first_call, ends_thread;
} *update;

static int reads(int asker) { return update->has_readers && (asker == WAITER || asker == 2); }

static int take_key(int asker, int64_t timeout) {
  if (reads(asker)) return udg_lock_shared(&area->key, timeout);
  if (timeout != 0) return udg_lock_timed(&area->key, timeout);
  int result = udg_trylock(&area->key);
  return result == EBUSY ? ETIMEDOUT : result;
}

static int holds_key(void) { return udg_key_held(&area->key) != UDG_HELD_NOT; }
static void release_key(void) { OK(udg_unlock(&area->key)); }
static const struct service key = {take_key, holds_key, release_key, NULL};

static int take_file(int asker, int64_t timeout) {
  udg_resource file = resource("file", reads(asker) ? UDG_SHARED : UDG_EXCLUSIVE);
  if (timeout != 0) return udg_enq(&file, 1, timeout);
  int code = enq_use("file");
  return code == 4 ? ETIMEDOUT : -code;
}

static int holds_file(void) { return code_of(udg_enq_ret, "file", UDG_EXCLUSIVE, UDG_RET_TEST) == 8; }
static void release_file(void) { CHECK_EQ(deq("file"), 0); }
static const struct service file = {take_file, holds_file, release_file, NULL};

/* The doomed process asks for more than there ever is, since it would take its unit with it. */
static int take_unit(int asker, int64_t timeout) {
  return udg_sem_apply(&(udg_sem_step){&area->sem, asker == DOOMED ? -1000 : -1, 0}, 1, timeout);
}

static void give_unit(void) { OK(udg_v(&area->sem)); }
static const struct service unit = {take_unit, NULL, NULL, give_unit};

/* Each has its own key, so that none needs another's help to return. */
static int await_signal(int asker, int64_t timeout) {
  udg_key *own = &area->for_cond[asker];
  int result = udg_lock_timed(own, timeout);
  if (result != 0 && result != EOWNERDEAD) return result;
  result = udg_cond_wait(&area->changed, own, timeout);
  OK(udg_unlock(own));
  return result;
}

static void signal_one(void) { OK(udg_cond_signal(&area->changed)); }
static const struct service condition = {await_signal, NULL, NULL, signal_one};

/* ---- The other tasks ---- */

static struct round {
  /* 0 only notes the victim's path, and nobody times out. */
  int steps;
  int kills;
  /* More than the two waiters. One of these dies, and the recovery could mend what the victim left wrong. */
  int has_crowd;
  int by_breakpoint;
} this_round;

static sem_t may_release, may_end;
static atomic_int has_dumped;

static void pass(sem_t *gate) {
  while (sem_wait(gate) != 0) {}
}

static void open_for(sem_t *gate, int tasks) {
  while (tasks-- > 0) CHECK_EQ(sem_post(gate), 0);
}

static void lock_other(void) {
  int result = udg_lock(&area->other);
  CHECK(result == 0 || result == EOWNERDEAD);
}

static void *ask_once(void *argument) {
  struct asker *asker = argument;
  const struct service *service = update->service;
  int number = asker - askers, is_timed = number < TIMED, holds_other = update->has_cycle && number == WAITER;
  atomic_int *inside = reads(number) ? &board->readers : &board->writers;
  if (holds_other) lock_other();
  int result = service->take(number, asker->timeout);
  if (result != 0) CHECK(*udg_last_error());
  if (result == EOWNERDEAD && (this_round.kills || this_round.has_crowd || update->ends_thread)) result = 0;
  if (!is_timed || result != ETIMEDOUT) CHECK_EQ(result, 0);
  if (result == 0 && service->is_held) {
    ++*inside;
    CHECK(!board->victim_holds && (reads(number) ? board->writers == 0 : board->writers == 1 && board->readers == 0));
  }
  asker->result = result, asker->has_returned = 1;
  if (holds_other) OK(udg_unlock(&area->other));
  if (result == 0 && service->is_held) {
    if (is_timed) pass(&may_release), CHECK(service->is_held());
    --*inside;
    service->release();
  }
  /* One that has timed out makes no call until the others have been served, and so puts nothing right. */
  pass(&may_end);
  CHECK(!service->is_held || !service->is_held());
  return NULL;
}

static void start_asking(int number, int64_t timeout) {
  askers[number] = (struct asker){.timeout = timeout};
  askers[number].thread = start(ask_once, &askers[number]);
}

/* The flag is read first, so that the waiter does not count twice. */
static int have_arrived(int count, int other) {
  int returned = askers[WAITER].has_returned + (other != WAITER && askers[other].has_returned);
  return returned + waiting_tasks() >= count;
}

static void *dump(void *unused) {
  int sink = open("/dev/null", O_WRONLY);
  udg_dump(sink);
  close(sink);
  has_dumped = 1;
  return unused;
}

static void wait_to_be_terminated(void) {
  board->doomed_calls = 1;
  update->service->take(DOOMED, UDG_FOREVER);
  idle();
}

static void terminate_a_blocked_process(void) {
  pid_t doomed = start_job(wait_to_be_terminated);
  AWAIT(board->doomed_calls && state_of(doomed) == 'S');
  CHECK_EQ(kill(doomed, SIGTERM), 0);
  int status = status_of(doomed);
  CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGTERM);
}

static void *use_unrelated(void *number) {
  char rname[32];
  snprintf(rname, sizeof rname, "unrelated %d", (int)(intptr_t)number);
  CHECK_EQ(enq(rname), 0);
  CHECK_EQ(deq(rname), 0);
  board->unrelated_done++;
  return NULL;
}

static void newcomer(void) {
  pthread_t threads[UNRELATED];
  OK(udg_attach("k"));
  board->has_attached = 1;
  for (intptr_t i = 0; i < UNRELATED; i++) threads[i] = start(use_unrelated, (void *)i);
  for (int i = 0; i < UNRELATED; i++) finish(threads[i]);
}

/* A process that never attaches, and so can have children that do. */
static struct agent *outsider;
static int run_newcomer(const void *unused) { return (void)unused, status_of(start_job(newcomer)); }

/* ---- The victim ---- */

static void hand_on(void) {
  const struct service *service = update->service;
  board->victim_holds = 0;
  service->release ? service->release() : service->supply();
}

static void close_cycle(void) {
  int result = udg_lock(&area->other);
  if (result != EDEADLK) CHECK(result == 0 || result == EOWNERDEAD), OK(udg_unlock(&area->other));
}

static void give_up_on_barrier(void) { CHECK_EQ(udg_lock_timed(&area->barrier, 1), ETIMEDOUT); }
static void set_name(void) { OK(udg_set_name("victim")); }
static void end_holding(void) { board->victim_holds = 0; }

static char area_name[32];
static void make_area(void) { CHECK_EQ(*(uint64_t *)common(area_name, 8), 0); }

static void prepare(void) {
  give_up_on_barrier();
  if (update->service->is_held) OK(update->service->take(PATIENT, UDG_FOREVER));
  board->victim_holds = 1;
}

static void *be_traced(void *unused) {
  if (!update->is_first_call) prepare();
  CHECK_EQ(ptrace(PTRACE_TRACEME, 0, NULL, NULL), 0);
  board->victim_thread = syscall(SYS_gettid);
  mark_for_tracer();
  update->act();
  if (!update->ends_thread) mark_for_tracer();
  return unused;
}

static void victim(void) {
  if (update->is_first_call) prepare();
  if (update->is_first_call || update->ends_thread) finish(start(be_traced, NULL));
  else be_traced(NULL);
  if (board->victim_holds) hand_on();
  board->has_finished = 1;
  idle();
}

/* ---- A round ---- */

static const char *update_name;

/* Names what is awaited, for the watchdog and for failed checks. */
static void reach(const char *stage) {
  static char texts[2][256];
  char *text = texts[current_test == texts[0]];
  snprintf(text, sizeof texts[0], "%s, stopped after %d steps%s, to be %s: %s", update_name, this_round.steps,
           this_round.has_crowd ? " in a crowd" : "", this_round.kills ? "killed" : "continued", stage);
  current_test = text;
}

static pthread_t dumper;

static void gather_a_crowd(void) {
  has_dumped = 0;
  for (int i = 1; i < TIMED; i++) start_asking(i, i == 1 ? 0 : MILLISECOND);
  dumper = start(dump, NULL);
  begin(outsider, run_newcomer, NULL);
  reach("fork and SIGTERM"), terminate_a_blocked_process();
  reach("a try");
  AWAIT(askers[1].has_returned);
  reach("a new timed call");
  for (int i = 2; i < TIMED; i++) AWAIT(askers[i].has_returned);
  reach("the dump");
  AWAIT(has_dumped);
  reach("attaching");
  AWAIT(board->has_attached);
  reach("using unrelated resources");
  AWAIT(!interlock_is_native() || board->unrelated_done >= MOST_UNRELATED);
}

static void settle_the_books(void) {
  const struct service *service = update->service;
  int timed = this_round.has_crowd ? TIMED : 1, served = 0;
  for (int i = 0; i < timed; i++) {
    AWAIT(askers[i].has_returned);
    served += askers[i].result == 0;
  }
  reach("the untimed waiter");
  if (service->is_held) open_for(&may_release, served);
  else if (served || this_round.kills) service->supply();
  AWAIT(askers[PATIENT].has_returned);
  if (this_round.has_crowd) reach("the newcomer's end"), CHECK_EQ(answer(outsider), 0), finish(dumper);

  reach("a later waiter");
  start_asking(LATECOMER, UDG_FOREVER);
  if (service->supply) {
    AWAIT(askers[LATECOMER].has_returned || waiting_tasks() > 0);
    service->supply();
  }
  /* A signal is not kept, and the waiter that was counted may have been one that is gone. */
  AWAIT(askers[LATECOMER].has_returned || (service == &condition && (signal_one(), 0)));

  reach("emptying the queues");
  AWAIT(udg_key_waiters(&area->key) + udg_key_waiters(&area->other) + udg_key_waiters(&area->barrier) == 0);
  AWAIT(udg_sem_waiters(&area->sem) == 0 && waiting_tasks() == 0);
  if (service == &unit) {
    /* Only a victim that was killed may or may not have given its unit. */
    int64_t left = udg_sem_value(&area->sem);
    CHECK(served <= 1 && (left == 0 || (left == 1 && this_round.kills && !served)));
    if (left) OK(udg_p(&area->sem));
  }
  open_for(&may_end, timed + 2);
  for (int i = 0; i < timed; i++) finish(askers[i].thread);
  finish(askers[PATIENT].thread), finish(askers[LATECOMER].thread);
  if (update->act == make_area) make_area();
}

static int stride;

/* False if the update was over sooner. */
static int play(struct round round) {
  static int rounds;
  alarm(WATCHDOG_SECONDS);
  this_round = round;
  reach("setting up");
  memset(board, 0, sizeof *board);
  snprintf(area_name, sizeof area_name, "area %d", rounds++);
  pid_t job = start_job(victim);
  AWAIT(board->victim_thread || has_ended(job));
  pid_t thread = board->victim_thread;
  CHECK(thread && await_stop(thread) == AT_A_MARK);
  /* The timeout should pass during the stop. If it passes sooner, the round only shows less. */
  int64_t timeout = 5 * MILLISECOND + 2 * time_for_a_step * stops_until(round.steps, round.by_breakpoint);
  start_asking(WAITER, round.steps ? timeout : WATCHDOG_SECONDS * 1000 * MILLISECOND);
  AWAIT(have_arrived(1, WAITER));
  start_asking(PATIENT, UDG_FOREVER);
  AWAIT(have_arrived(2, PATIENT));

  /* Steps are slow, so a quick run leaves out the end of a long update. */
  enum whereabouts where = round.steps ? go_to(thread, round.steps, round.by_breakpoint)
                                       : note_path(thread, stride ? MOST_STEPS : scaled(8000, 5000));
  if (round.has_crowd) gather_a_crowd();
  reach("the waiter's timeout");
  AWAIT(!round.steps || askers[WAITER].has_returned);

  reach("the victim's end");
  if (round.kills) {
    board->victim_holds = 0;
    CHECK_EQ(kill(job, SIGKILL), 0);
    if (where != ENDED && thread != job) CHECK_EQ(waitpid(thread, NULL, __WALL), thread);
    CHECK(WIFSIGNALED(status_of(job)));
  } else {
    if (where != ENDED) CHECK_EQ(ptrace(PTRACE_DETACH, thread, NULL, NULL), 0);
    AWAIT(board->has_finished || has_ended(job));
    CHECK(board->has_finished);
  }
  settle_the_books();
  if (!round.kills) kill_job(job);
  return where == IN_THE_STRETCH;
}

static void stop_all_through(void) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  /* Stepping is much faster on one processor. */
  sched_setaffinity(0, sizeof one, &one);
  board = shared_memory(sizeof *board);
  outsider = new_process(NULL);
  CHECK(sem_init(&may_release, 0, 0) == 0 && sem_init(&may_end, 0, 0) == 0);
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
  OK(udg_key_init(&area->key, &(udg_key_attr){.queue = update->queue, .name = "key"}));
  OK(udg_lock(&area->barrier));
  /* The loader binds these now, and not step by step in the victim. */
  lock_and_unlock(&area->other), give_unit(), OK(udg_p(&area->sem)), signal_one(), OK(udg_set_name("tester"));
  CHECK(enq("file") == 0 && deq("file") == 0);

  play((struct round){0});
  int stops = 0;
  for (int steps = stride; stride && steps <= path_length; steps += stride)
    for (int way = 0; way < 4; way++)
      stops += play((struct round){steps, way % 2, way / 2, has_breakpoints}) || play((struct round){steps, way % 2, way / 2, 0});
  for (int rounds = has_breakpoints ? scaled(12, 4) : 2, i = 1; !stride && i <= rounds; i++)
    stops += play((struct round){path_length * i / (rounds + 1), i / 2 % 2, i % 2, has_breakpoints});
  fprintf(stderr, "%d stops in %d steps\n", stops, path_length);
}

#define TRY(name, ...)                                                               \
  (update = &(struct update){.service = __VA_ARGS__}, fresh_test = stop_all_through, \
   run_test(update_name = name, in_fresh_directory_untimed))

static void ask_to_be_traced(void) { _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0); }

int main(void) {
  if (status_of(start_job(ask_to_be_traced)) != 0) return puts("ptrace is refused here"), SKIPPED;
  if (getenv("STOP_STRIDE")) CHECK((stride = atoi(getenv("STOP_STRIDE"))) > 0);
  TRY("handing a key to a writer", &key, .act = hand_on, .queue = UDG_QUEUE_FIFO);
  TRY("handing a resource on", &file, .act = hand_on);
  if (!interlock_is_native() && !stride) return 0;
  TRY("handing a key to a reader", &key, .act = hand_on, .queue = UDG_QUEUE_FIFO, .has_readers = 1);
  TRY("releasing a key that may be overtaken", &key, .act = hand_on);
  TRY("giving a unit", &unit, .act = hand_on);
  /* Under a software interlock the waiter cannot have its key back without the interlock. */
  if (interlock_is_native()) TRY("signalling a condition", &condition, .act = hand_on);
  TRY("joining and leaving a queue", &key, .act = give_up_on_barrier, .queue = UDG_QUEUE_FIFO);
  TRY("finding a cycle", &key, .act = close_cycle, .queue = UDG_QUEUE_FIFO, .has_cycle = 1);
  TRY("a thread's first call", &key, .act = give_up_on_barrier, .is_first_call = 1);
  TRY("naming a task", &key, .act = set_name);
  TRY("making an area", &file, .act = make_area);
  TRY("ending a thread that holds a key", &key, .act = end_holding, .queue = UDG_QUEUE_FIFO, .ends_thread = 1);
  TRY("ending a thread that holds a resource", &file, .act = end_holding, .has_readers = 1, .ends_thread = 1);
}
