/* udg_dump. */
#include "actor.h"

static void it_says_who_waits_for_what_and_behind_whom(void) {
  struct actor *holder = hire("holder", 0), *first = hire("first", 0), *second = hire("second", 0);
  udg_key key;
  udg_sem sem;
  udg_ecb ecb = 0;
  char line[80];
  make_key(&key, "ledger", UDG_QUEUE_FIFO);
  OK(udg_sem_init(&sem, 0, &(udg_sem_attr){.name = "drives"}));
  DOES(holder, udg_lock, &key);
  CHECK_EQ(occurrences(dump(), "holds"), 0);
  QUEUES(first, pass_through, &key);
  QUEUES(second, share, &key);
  pthread_t on_sem = start(pass_p, &sem), on_ecb = start(wait_for_ecb, &ecb);
  AWAIT_DUMP("6 tasks, 4 waiting");
  AWAIT(occurrences(dump(), ": waiting for ") == 4);

  const char *text = dump();
  SAYS(text, "not waiting in udegi\n  holds the key \"ledger\" (exclusive)\n");
  SAYS(text, "waits for the key \"ledger\" (exclusive), held by task \"holder\"");
  SAYS(text, "waits for the key \"ledger\" (shared), held by task \"holder\"");
  SAYS(text, "number 2 in the queue, behind task \"first\"");
  SAYS(text, "waits for the semaphore \"drives\" (-1, floor 0)");
  snprintf(line, sizeof line, "waits for the ECB at %p (1 of 1)", (void *)&ecb);
  SAYS(text, line);
  SAYS(text, "\"ledger\": 0 waits");

  DOES(holder, udg_unlock, &key);
  OK(udg_v(&sem));
  OK(udg_post(&ecb, 0));
  GETS(first), GETS(second);
  finish(on_sem), finish(on_ecb);
  text = dump();
  SAYS(text, "4 tasks, 0 waiting");
  SAYS(text, "holds the key \"ledger\" (shared)");
  SAYS(text, "\"ledger\": 2 waits");
  dismiss(holder), dismiss(first), dismiss(second);
  OK(udg_key_destroy(&key));
  OK(udg_sem_destroy(&sem));
  CHECK_EQ(occurrences(dump(), "ledger"), 0);
}

static void names_stay_text(void) {
  static const char name[] = "x\"\n  holds \033[2J%s{task}\xff\xe2\x80\xae";
  static const char shown[] = "\"x\\\"\\n  holds \\u{1b}[2J%s{task}\\xff\\u{202e}\"";
  struct actor *odd = hire(name, 0);
  udg_key key, mine = {0};
  make_key(&key, name, UDG_QUEUE_ANY);
  OK(udg_lock(&mine));
  DOES(odd, udg_lock, &key);
  QUEUES(odd, pass_through, &mine);
  FAILS(udg_lock(&key), EDEADLK);
  CHECK_EQ(occurrences(udg_last_error(), shown), 2);
  const char *text = dump();
  CHECK_EQ(occurrences(text, shown), 2);
  CHECK(!strpbrk(text, "\033\xff\xe2") && !strstr(text, "x\"\n"));
  OK(udg_unlock(&mine));
  dismiss(odd);
  OK(udg_key_destroy(&key));
}

static void a_failed_write_gives_its_errno(void) { FAILS(udg_dump(-1), EBADF); }

int main(void) {
  RUN(it_says_who_waits_for_what_and_behind_whom);
  RUN(names_stay_text);
  RUN(a_failed_write_gives_its_errno);
}
