/* A tour of every service, with waits, failures and reports, for the tests that run the library in
 * straitened circumstances. It opens no descriptor of its own. Include check.h first. */
#ifndef TOUR_H
#define TOUR_H

static struct tour {
  udg_key first, second;
  udg_cond cond;
  udg_sem sem;
  udg_ecb ecb;
  udg_requests *queue;
  udg_softmutex *softmutex;
  atomic_int sum;
} tour;

/* Where the dumps go. */
static int tour_output = -1;
static const udg_resource tour_resources[] = {{"TOUR", "a", 1, UDG_EXCLUSIVE, UDG_SCOPE_SYSTEM},
                                              {"TOUR", "b", 1, UDG_SHARED, UDG_SCOPE_STEP}};

static void *tour_rival(void *unused) {
  OK(udg_set_name(name_of_length(255)));
  OK(udg_set_priority(5));
  OK(udg_lock(&tour.second));
  OK(udg_lock(&tour.first));
  OK(udg_cond_broadcast(&tour.cond));
  OK(udg_unlock(&tour.first));
  return unused;
}

static void tour_keys(udg_queue queue) {
  udg_key *both[] = {&tour.first, &tour.second};
  OK(udg_key_init(&tour.first, &(udg_key_attr){.queue = queue, .name = "first"}));
  OK(udg_key_init(&tour.second, &(udg_key_attr){.queue = queue, .name = "second"}));
  OK(udg_lock_shared(&tour.first, UDG_FOREVER));
  pthread_t rival = start(tour_rival, NULL);
  AWAIT(udg_key_waiters(&tour.first) == 1);
  FAILS(udg_lock(&tour.second), EDEADLK);
  ERROR_SAYS("\"second\"");
  OK(udg_dump(tour_output));
  OK(udg_cond_wait(&tour.cond, &tour.first, UDG_FOREVER));
  OK(udg_unlock(&tour.first));
  finish(rival);
  FAILS(udg_lock_all(both, 2, UDG_FOREVER), EOWNERDEAD);
  OK(udg_unlock_all(both, 2));
  OK(udg_key_destroy(&tour.first));
  OK(udg_key_destroy(&tour.second));
}

static uint32_t tour_task(void *unused) {
  OK(udg_enq(tour_resources, 2, UDG_FOREVER));
  OK(udg_deq(tour_resources, 2));
  OK(udg_softmutex_enter(tour.softmutex, 1));
  OK(udg_softmutex_leave(tour.softmutex, 1));
  AWAIT(udg_sem_waiters(&tour.sem) == 1);
  OK(udg_v(&tour.sem));
  AWAIT(udg_requests_waiters(tour.queue) == 1);
  OK(udg_requests_put(tour.queue, unused, 0, 0));
  AWAIT(has_waiter(&tour.ecb));
  OK(udg_post(&tour.ecb, 0));
  return 7;
}

static void tour_add(int64_t i, void *unused) { (void)unused, tour.sum += i; }

static void tour_tasks(udg_queue queue) {
  udg_key *keys[] = {&tour.first};
  udg_ecb done = 0, *list[] = {&tour.ecb};
  void *item;
  OK(udg_requests_new(&(udg_requests_attr){.queue = queue}, &tour.queue));
  OK(udg_softmutex_new("bakery", 2, &tour.softmutex));
  OK(udg_softmutex_enter(tour.softmutex, 0));
  OK(udg_enq(tour_resources, 2, UDG_FOREVER));
  FAILS(udg_enq(tour_resources, 1, UDG_FOREVER), EDEADLK);
  OK(udg_lock(&tour.first));
  OK(udg_fork_with(tour_task, NULL, &done, &(udg_fork_attr){.name = "task", .keys = keys, .key_count = 1}));
  OK(udg_dump(tour_output));
  OK(udg_unlock(&tour.first));
  FAILS(udg_sem_apply(&(udg_sem_step){&tour.sem, -1, 0}, 1, MILLISECOND), ETIMEDOUT);
  OK(udg_deq(tour_resources, 2));
  FAILS(udg_wait_list(list, 1, 1, MILLISECOND), ETIMEDOUT);
  OK(udg_softmutex_leave(tour.softmutex, 0));
  OK(udg_p(&tour.sem));
  OK(udg_requests_take(tour.queue, &item, UDG_FOREVER));
  OK(udg_wait_poll(list, 1, &(struct pollfd){.fd = -1}, 1, UDG_FOREVER));
  CHECK_EQ(udg_ecb_take(&tour.ecb), UDG_ECB_POSTED);
  OK(udg_wait(&done));
  CHECK_EQ(done, UDG_ECB_POSTED | 7);
  udg_requests_free(tour.queue);
  udg_softmutex_free(tour.softmutex);
}

static void tour_the_rest(void) {
  udg_snapshot *snapshot;
  udg_lattice *lattice;
  udg_renaming *renaming;
  uint64_t values[64] = {0};
  udg_ecb tick = 0;
  void *area;
  OK(udg_timer_start(&tick, 0, MILLISECOND, 0, NULL));
  OK(udg_wait(&tick));
  tour.sum = 0;
  OK(udg_parallel_for(0, 1000, tour_add, NULL));
  CHECK_EQ(tour.sum, 499500);
  OK(udg_join(&(uint32_t){1}, &(int){0}));
  OK(udg_common("tour", 1 << 18, &area));
  memset(area, 1, 1 << 18);
  OK(udg_snapshot_new(64, &snapshot));
  OK(udg_snapshot_update(snapshot, 63, 9));
  OK(udg_snapshot_scan(snapshot, 0, values));
  CHECK_EQ(values[63], 9);
  udg_snapshot_free(snapshot);
  OK(udg_lattice_new(64, 64, &lattice));
  OK(udg_lattice_agree(lattice, 0, values));
  udg_lattice_free(lattice);
  OK(udg_renaming_new(64, &renaming));
  OK(udg_renaming_rename(renaming, 0, 1, values));
  udg_renaming_free(renaming);
}

static void take_the_tour(void) {
  FOR_EACH_QUEUE(queue) tour_keys(queue), tour_tasks(queue);
  tour_the_rest();
}

#endif
