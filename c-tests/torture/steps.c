/* Draws a task's next step. A new kind of step is one entry in the table. */
#include "task.h"
#include <fcntl.h>

void doing(struct task *me, const char *what) { SET(ledger->seats[me->seat].doing, what); }

void take_seat(struct task *me) {
  char name[32];
  snprintf(name, sizeof name, "%s %d", role_of(me->seat), me->seat);
  doing(me, "take_seat");
  MUST(me, udg_set_name(name));
}

/* Varies the interleavings. Nothing depends on how long it takes. */
void dawdle(struct task *me) {
  if (one_in(&me->random, 12)) nap(1);
  else for (volatile int turns = draw(&me->random, 1 << draw(&me->random, 12)); turns > 0;) turns--;
}

static void change_priority(struct task *me) { MUST(me, udg_set_priority(draw(&me->random, 5) - 2)); }

static void dump_to_nowhere(struct task *me) {
  int nowhere = open("/dev/null", O_WRONLY);
  MUST(me, udg_dump(nowhere));
  close(nowhere);
}

#define ALWAYS FEATURES
#define CHOICE(run, feature, weight) {#run, run, feature, weight}

static const struct choice {
  const char *name;
  step *run;
  enum feature feature;
  int weight;
} choices[] = {
    CHOICE(take_one, ALWAYS, 300),
    CHOICE(take_keys, KEY_LISTS, 60),
    CHOICE(take_resources, ENQ_LISTS, 60),
    CHOICE(take_again, RECURSION, 40),
    CHOICE(change_mode, RESOURCES, 20),
    CHOICE(release_one, ALWAYS, 120),
    CHOICE(release_list, ALWAYS, 40),
    CHOICE(release_everything, ALWAYS, 120),
    CHOICE(misuse, ALWAYS, 10),
    CHOICE(wait_for_signal, CONDITIONS, 60),
    CHOICE(signal_sleepers, CONDITIONS, 60),
    CHOICE(use_pool, SEMAPHORES, 40),
    CHOICE(pump, SEMAPHORES, 20),
    CHOICE(wait_for_posts, ECBS, 20),
    CHOICE(run_errands, ECBS, 80),
    CHOICE(change_priority, PRIORITIES, 30),
    CHOICE(fork_task, TASKS, 20),
    CHOICE(collect_forked, TASKS, 20),
    CHOICE(exit_thread, EXITS, 12),
    CHOICE(fork_process, FORKS, 3),
    CHOICE(dump_to_nowhere, DUMPS, 3),
};

static int weight_of(const struct choice *choice) {
  return choice->feature == ALWAYS || has(choice->feature) ? choice->weight : 0;
}

void take_step(struct task *me) {
  const struct choice *choice;
  int total = 0;
  for (choice = choices; choice < choices + COUNT(choices); choice++) total += weight_of(choice);
  int drawn = draw(&me->random, total);
  for (choice = choices; (drawn -= weight_of(choice)) >= 0;) choice++;
  stop_if_failed();
  doing(me, choice->name);
  choice->run(me);
  dawdle(me);
  ADD(ledger->seats[me->seat].steps, 1);
}
