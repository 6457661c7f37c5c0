/* UDEGI_CHECK=order. */
#include "actor.h"
#include "child.h"

static udg_key a, b, c;

static void nest(udg_key *outer, udg_key *inner) {
  OK(udg_lock(outer));
  OK(pass_through(inner));
  OK(udg_unlock(outer));
}

/* What `body` writes on stderr, in a process of its own. */
static const char *reports_of(void (*body)(void)) {
  FILE *file = tmpfile();
  int status;
  CHECK(file != NULL);
  pid_t child = fork();
  if (child == 0) {
    alarm(WATCHDOG_SECONDS / 2);
    dup2(fileno(file), 2);
    make_key(&a, "a", 0), make_key(&b, "b", 0), make_key(&c, "c", 0);
    body();
    _exit(0);
  }
  CHECK_EQ(waitpid(child, &status, 0), child);
  const char *text = contents(file);
  if (status != 0) fail_at(__FILE__, __LINE__, "the child failed: %s", text);
  return text;
}

static void both_orders(void) {
  for (int i = 0; i < 3; i++) {
    OK(udg_set_name("early"));
    nest(&a, &b);
    OK(udg_set_name("late"));
    nest(&b, &a);
  }
}

static void nothing_is_reported_unless_asked_for(void) {
  unsetenv("UDEGI_CHECK");
  CHECK_EQ(strlen(reports_of(both_orders)), 0);
  setenv("UDEGI_CHECK", "order", 1);
}

static void an_inversion_is_reported_once_with_both_orders(void) {
  const char *text = reports_of(both_orders);
  CHECK_EQ(occurrences(text, "lock order inversion"), 1);
  SAYS(text, "now: task \"late\"");
  SAYS(text, "holds the key \"b\" and asks for the key \"a\"");
  SAYS(text, "before: task \"early\"");
  SAYS(text, "held the key \"a\" and asked for the key \"b\"");
}

static void three_pairs(void) { nest(&a, &b), nest(&b, &c), nest(&c, &a); }

static void an_inversion_through_a_third_key_shows_each_step(void) {
  const char *text = reports_of(three_pairs);
  CHECK_EQ(occurrences(text, "lock order inversion"), 1);
  SAYS(text, "held the key \"a\" and asked for the key \"b\"");
  SAYS(text, "held the key \"b\" and asked for the key \"c\"");
}

static void harmless_orders(void) {
  nest(&a, &b);
  OK(udg_lock(&b));
  OK(udg_trylock(&a));
  OK(udg_unlock_all((udg_key *[]){&a, &b}, 2));
  OK(udg_lock_all((udg_key *[]){&b, &a}, 2, UDG_FOREVER));
  OK(udg_unlock_all((udg_key *[]){&a, &b}, 2));
  nest(&a, &b);
}

static void tries_and_lists_set_no_order(void) { CHECK_EQ(strlen(reports_of(harmless_orders)), 0); }

static void new_keys_in_old_memory(void) {
  nest(&a, &b);
  OK(udg_key_destroy(&b));
  nest(&b, &a);
  memset(&b, 0, sizeof b);
  nest(&a, &b);
  make_key(&a, "a again", 0);
  nest(&b, &a);
}

static void reused_memory_starts_afresh(void) { CHECK_EQ(strlen(reports_of(new_keys_in_old_memory)), 0); }

static void middle_key_is_gone(void) {
  nest(&a, &b), nest(&b, &c);
  OK(udg_key_destroy(&b));
  nest(&c, &a);
}

static void a_destroyed_key_links_no_others(void) { CHECK_EQ(strlen(reports_of(middle_key_is_gone)), 0); }

static void wait_with_the_outer_key(void) {
  udg_cond cond = {0};
  OK(udg_lock(&a));
  OK(udg_lock(&b));
  CHECK_EQ(udg_cond_wait(&cond, &a, MILLISECOND), ETIMEDOUT);
}

static void a_condition_wait_asks_for_its_key_again(void) {
  SAYS(reports_of(wait_with_the_outer_key), "holds the key \"b\" and asks for the key \"a\"");
}

static void first_call_is_einval(void) {
  setenv("UDEGI_CHECK", "odrer", 1);
  CHECK_EQ(udg_lock(&a), EINVAL);
  ERROR_SAYS("UDEGI_CHECK is \"odrer\", but must be order");
}

static void an_unknown_check_is_refused(void) { in_child(first_call_is_einval); }

/* This process never starts a kernel, so each child reads the environment for itself. */
int main(void) {
  RUN(nothing_is_reported_unless_asked_for);
  RUN(an_inversion_is_reported_once_with_both_orders);
  RUN(an_inversion_through_a_third_key_shows_each_step);
  RUN(tries_and_lists_set_no_order);
  RUN(reused_memory_starts_afresh);
  RUN(a_destroyed_key_links_no_others);
  RUN(a_condition_wait_asks_for_its_key_again);
  RUN(an_unknown_check_is_refused);
}
