/* The checks of exclusion and of EOWNERDEAD, against the test's own record of who holds what. */
#include "task.h"

/* The child of a fork gets a copy of these, as it does of the keys. */
static struct shadow own_shadows[MOST_THINGS];

struct shadow *shadow_of(int thing) {
  return plan.things[thing].common ? &ledger->shadows[thing] : &own_shadows[thing];
}

void claim(struct task *me, set things, bool claimed) {
  EACH(thing, things) SET(shadow_of(thing)->claims[me->seat], claimed);
}

static void check_exclusion(struct task *me, int thing) {
  enum mode mine = me->holds[thing].mode;
  for (int seat = 0; seat < SEATS; seat++) {
    enum mode theirs = seat == me->seat ? NOT_HELD : GET(shadow_of(thing)->holds[seat]);
    REQUIRE(me, theirs == NOT_HELD || (theirs == SHARED && mine == SHARED),
            "exclusion is lost: it holds %s %s, and %s %d holds it %s", plan.things[thing].name,
            mine == ALONE ? "alone" : "shared", role_of(seat), seat, theirs == ALONE ? "alone" : "shared");
  }
}

static bool spend(atomic_int *deaths) {
  int left = GET(*deaths);
  while (left > 0 && !atomic_compare_exchange_weak(deaths, &left, left - 1)) continue;
  return left > 0;
}

/* Each EOWNERDEAD uses up one death of a task that may have held the key. A list does not say which
 * of its keys it was, so it uses one up only if no other key could be meant. */
static void account_for_death(struct task *me, set keys) {
  set suspects = 0;
  EACH(key, keys) suspects |= GET(shadow_of(key)->exits) || GET(shadow_of(key)->kills) ? ONLY(key) : 0;
  struct shadow *only = __builtin_popcount(suspects) == 1 ? shadow_of(__builtin_ctz(suspects)) : NULL;
  REQUIRE(me, only ? spend(&only->exits) || spend(&only->kills) : suspects != 0,
          "EOWNERDEAD outnumbers the deaths, at %s", plan.things[__builtin_ctz(keys)].name);
  EACH(key, keys) SET(shadow_of(key)->abandoned, false);
  tally(INHERITED);
}

void note_taken(struct task *me, set things, enum mode mode, int result) {
  EACH(thing, things) {
    me->holds[thing] = (struct hold){.mode = mode, .depth = 1};
    SET(shadow_of(thing)->holds[me->seat], mode);
    check_exclusion(me, thing);
  }
  if (result == EOWNERDEAD) account_for_death(me, things);
  EACH(thing, things) {
    struct shadow *shadow = shadow_of(thing);
    /* A reader may have come in beside the one that was told, but a writer comes after it. */
    if (mode == ALONE) {
      REQUIRE(me, !GET(shadow->abandoned), "nobody was told that a holder of %s died", plan.things[thing].name);
      SET(shadow->exits, 0);
      shadow->version++;
    }
    me->holds[thing].version = shadow->version;
    tally(TAKEN);
  }
  me->held |= things;
}

void note_leaving(struct task *me, set things) {
  EACH(thing, things) {
    struct shadow *shadow = shadow_of(thing);
    check_exclusion(me, thing);
    REQUIRE(me, shadow->version == me->holds[thing].version,
            "exclusion is lost: another task wrote under %s", plan.things[thing].name);
    SET(shadow->holds[me->seat], NOT_HELD);
  }
  me->held &= ~things;
}

/* The thread is about to end with all that it holds. */
void note_exit(struct task *me) {
  set held = me->held;
  EACH(key, held & all_keys()) {
    ADD(shadow_of(key)->exits, 1);
    if (!(me->given & ONLY(key))) SET(shadow_of(key)->abandoned, true);
  }
  note_leaving(me, held);
  claim(me, held, false);
  tally(EXITED);
}
