/* Two tellers pay into one account under a key, and each posts an ECB when it has finished. */
#include <pthread.h>
#include <udegi-legacy.h>

enum { PAYMENTS = 1000 };

static udg_key account_key; /* zeroed memory is a ready key */
static int balance;

static void *teller(void *done) {
  for (int i = 0; i < PAYMENTS; i++) {
    LOCK(&account_key);
    balance++;
    UNLOCK(&account_key);
  }
  POST((ECB *)done, 0);
  return NULL;
}

int main(void) {
  ECB done[2] = {0, 0};
  pthread_t tellers[2];

  for (int i = 0; i < 2; i++)
    if (pthread_create(&tellers[i], NULL, teller, &done[i]) != 0) return 1;
  WAIT(&done[0]);
  WAIT(&done[1]);
  int final_balance = balance;
  printf("balance %d\n", final_balance);

  for (int i = 0; i < 2; i++) pthread_join(tellers[i], NULL);
  return final_balance != 2 * PAYMENTS;
}
