/* A server on a Unix socket, which answers a number with its square. The main task waits for a
 * connection, a timer and shutdown together, and worker tasks serve the connections. A client task
 * checks the answers and then sends SIGTERM, whose handler posts the shutdown ECB. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <udegi.h>
#include <unistd.h>

enum { WORKERS = 3, CALLS = 20, TICK_NS = 2000000 };

static struct sockaddr_un address = {.sun_family = AF_UNIX};
static udg_ecb stop, tick, has_ticked;

#define MUST(call) ((call) == 0 ? (void)0 : fail(#call, udg_last_error()))
#define SYSTEM(success) ((success) ? (void)0 : fail(#success, "failed"))
static void fail(const char *what, const char *why) {
  fprintf(stderr, "server: %s: %s\n", what, why);
  exit(1);
}

static void on_sigterm(int signal_number) { udg_post(&stop, (uint32_t)signal_number); }

/* Ends when the queue is closed and drained, with the number of calls that it answered. */
static uint32_t worker(void *connections) {
  uint32_t answered = 0;
  for (void *item; udg_requests_take(connections, &item, UDG_FOREVER) == 0;) {
    int connection = (int)(intptr_t)item;
    uint32_t number;
    if (recv(connection, &number, sizeof number, 0) == sizeof number) {
      number *= number;
      answered += send(connection, &number, sizeof number, MSG_NOSIGNAL) == sizeof number;
    }
    close(connection);
  }
  return answered;
}

static uint32_t client(void *unused) {
  uint32_t right = 0, answer;
  (void)unused;
  for (uint32_t number = 0; number < CALLS; number++) {
    int line = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    SYSTEM(connect(line, (struct sockaddr *)&address, sizeof address) == 0);
    SYSTEM(send(line, &number, sizeof number, 0) == sizeof number);
    right += recv(line, &answer, sizeof answer, 0) == sizeof answer && answer == number * number;
    close(line);
  }
  MUST(udg_wait(&has_ticked));
  kill(getpid(), SIGTERM);
  return right;
}

int main(void) {
  char directory[] = "/tmp/udegi-server-XXXXXX";
  SYSTEM(mkdtemp(directory) != NULL);
  snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", directory);
  struct pollfd listener = {.fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0), .events = POLLIN};
  SYSTEM(bind(listener.fd, (struct sockaddr *)&address, sizeof address) == 0);
  SYSTEM(listen(listener.fd, 16) == 0);
  sigaction(SIGTERM, &(struct sigaction){.sa_handler = on_sigterm, .sa_flags = SA_RESTART}, NULL);

  udg_requests *connections;
  udg_ecb workers_done[WORKERS] = {0}, client_done = 0, *events[] = {&stop, &tick};
  udg_timer timer;
  uint32_t ticks = 0, answered = 0;
  MUST(udg_requests_new(NULL, &connections));
  for (int i = 0; i < WORKERS; i++) MUST(udg_fork(worker, connections, &workers_done[i]));
  MUST(udg_timer_start(&tick, 0, TICK_NS, TICK_NS, &timer));
  MUST(udg_fork(client, NULL, &client_done));

  while (!udg_ecb_take(&stop)) {
    MUST(udg_wait_poll(events, 2, &listener, 1, UDG_FOREVER));
    if (udg_ecb_take(&tick) && ++ticks == 1) MUST(udg_post(&has_ticked, 0));
    for (intptr_t connection; listener.revents && (connection = accept(listener.fd, NULL, NULL)) >= 0;)
      MUST(udg_requests_put(connections, (void *)connection, 0, UDG_FOREVER));
  }

  MUST(udg_timer_cancel(timer));
  MUST(udg_requests_close(connections));
  for (int i = 0; i < WORKERS; i++) {
    MUST(udg_wait(&workers_done[i]));
    answered += workers_done[i] & UDG_ECB_CODE;
  }
  udg_requests_free(connections);
  MUST(udg_wait(&client_done));
  SYSTEM(unlink(address.sun_path) == 0 && rmdir(directory) == 0);
  printf("answered %u calls in %u ticks, and stopped at SIGTERM\n", answered, ticks);
  return answered != CALLS || (client_done & UDG_ECB_CODE) != CALLS;
}
