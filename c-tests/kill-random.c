/* Kills busy workers at random. Nobody may hang, no two may hold one thing, and nothing may leak.
 * The optional arguments are the number of kills and the seed. */
#include "check.h"
#include "jobs.h"

enum { WORKERS = 4, KEYS = 4, RESOURCES = 2, MOST_KILLS = 100000 };

/* Who is inside what a key or a resource guards, by the workers' serial numbers. */
struct room {
  atomic_int writer, readers[WORKERS];
};

static struct area {
  udg_key keys[KEYS];
  udg_cond changed;
  /* Steps move units between these two, so their sum stays 0. */
  udg_sem pair[2];
  udg_ecb ecbs[WORKERS];
  struct room rooms[KEYS + RESOURCES];
  atomic_long rounds[WORKERS];
  atomic_bool doomed[MOST_KILLS + WORKERS + 1];
} *area;

static int kills, serial, worker;
static unsigned seed = 1;

static int draw(int bound) { return rand_r(&seed) % bound; }

static void check_gone(int visitor) { CHECK(visitor == 0 || area->doomed[visitor]); }

static void visit(struct room *room, int shared) {
  atomic_int *own = shared ? &room->readers[worker] : &room->writer;
  check_gone(atomic_exchange(own, serial));
  if (shared) check_gone(room->writer);
  for (int i = 0; i < WORKERS && !shared; i++) check_gone(room->readers[i]);
  if (draw(8) == 0) sched_yield();
  CHECK_EQ(atomic_exchange(own, 0), serial);
}

static int64_t some_timeout(void) { return draw(4) ? UDG_FOREVER : draw(50000); }

static int obtained(int result) {
  CHECK(result == 0 || result == EOWNERDEAD || result == ETIMEDOUT);
  return result != ETIMEDOUT;
}

static void use_a_key(void) {
  int index = draw(KEYS), shared = index % 2 && draw(2);
  udg_key *key = &area->keys[index];
  if (!obtained((shared ? udg_lock_shared : udg_lock_timed)(key, some_timeout()))) return;
  if (index == 0 && draw(4) == 0) obtained(udg_cond_wait(&area->changed, key, draw(50000)));
  if (index == 0) OK(udg_cond_signal(&area->changed));
  visit(&area->rooms[index], shared);
  OK(udg_unlock(key));
}

static void use_two_keys(void) {
  int first = draw(KEYS), second = (first + 1) % KEYS;
  udg_key *keys[] = {&area->keys[first], &area->keys[second]};
  if (!obtained(udg_lock_all(keys, 2, some_timeout()))) return;
  visit(&area->rooms[first], 0);
  visit(&area->rooms[second], 0);
  OK(udg_unlock_all(keys, 2));
}

static void use_resources(void) {
  udg_resource list[RESOURCES] = {resource("a", draw(2)), resource("b", draw(2))};
  int first = draw(RESOURCES), count = 1 + draw(RESOURCES - first);
  if (!obtained(udg_enq(list + first, count, some_timeout()))) return;
  for (int i = first; i < first + count; i++) visit(&area->rooms[KEYS + i], list[i].mode == UDG_SHARED);
  OK(udg_deq(list + first, count));
}

static void use_semaphores(void) {
  int from = draw(2);
  udg_sem_step steps[] = {{&area->pair[from], -1, -1}, {&area->pair[!from], 1, UDG_NO_CEILING}};
  obtained(udg_sem_apply(steps, 2, draw(50000)));
}

static void use_ecbs(void) {
  udg_ecb *own = &area->ecbs[worker];
  OK(udg_post(&area->ecbs[draw(WORKERS)], 1));
  /* Its predecessor's mark can stay for a moment after the kill. */
  int result = udg_wait_list(&own, 1, 1, draw(200000));
  CHECK(result == EBUSY || obtained(result) || result == ETIMEDOUT);
  udg_ecb_take(own);
}

static void work(void) {
  void (*uses[])(void) = {use_a_key, use_a_key, use_two_keys, use_resources, use_semaphores, use_ecbs};
  OK(udg_set_name("worker"));
  OK(udg_set_priority(draw(3)));
  for (;; area->rounds[worker]++) uses[draw(COUNT(uses))]();
}

static pid_t jobs[WORKERS];
static int serials[WORKERS];

static void hire(int index) {
  worker = index;
  serials[index] = ++serial;
  jobs[index] = start_job(work);
}

static void dismiss(int index) {
  area->doomed[serials[index]] = 1;
  kill_job(jobs[index]);
}

static void await_headway(void) {
  alarm(WATCHDOG_SECONDS);
  for (int i = 0; i < WORKERS; i++) {
    long goal = area->rounds[i] + 2 + draw(10);
    AWAIT((CHECK_EQ(waitpid(-1, NULL, WNOHANG), 0), area->rounds[i] >= goal));
  }
}

static void workers_survive_each_others_deaths(void) {
  OK(udg_attach("k"));
  area = common("area", sizeof *area);
  FOR_EACH_QUEUE(queue) OK(udg_key_init(&area->keys[queue], &(udg_key_attr){.queue = queue, .name = "key"}));
  long top = heap_top();
  struct stat before, after;
  CHECK_EQ(stat(path_of("k"), &before), 0);
  for (int i = 0; i < WORKERS; i++) hire(i);
  for (int round = 0; round < kills; round++) {
    await_headway();
    int victim = draw(WORKERS);
    /* Few kills would land in the middle of an update by chance alone. */
    if (round % 2 == 0) stop_inside(jobs[victim], a_change_is_half_made, 40);
    dismiss(victim);
    hire(victim);
  }
  await_headway();
  for (int i = 0; i < WORKERS; i++) dismiss(i);
  AWAIT(tasks() == 1);
  FOR_EACH_QUEUE(queue) CHECK(obtained(udg_lock_timed(&area->keys[queue], 0)));
  OK(udg_enq((udg_resource[]){resource("a", UDG_EXCLUSIVE), resource("b", UDG_EXCLUSIVE)}, 2, 0));
  CHECK_EQ(udg_sem_value(&area->pair[0]) + udg_sem_value(&area->pair[1]), 0);
  CHECK(heap_top() - top < 16 * SLAB);
  CHECK_EQ(stat(path_of("k"), &after), 0);
  CHECK((after.st_blocks - before.st_blocks) * 512 <= after.st_size - before.st_size);
}

int main(int argc, char **argv) {
  kills = argc > 1 ? atoi(argv[1]) : scaled(200, 20);
  if (argc > 2) seed = atoi(argv[2]);
  CHECK(kills <= MOST_KILLS);
  fresh_test = workers_survive_each_others_deaths;
  run_test("workers_survive_each_others_deaths", in_fresh_directory_untimed);
}
