/* A legacy-style batch job that totals the lines, words and bytes of files: batch [FILE...]
 * With no file, or for "-", it reads standard input. A word is a run of bytes between white space.
 *
 *   reader --P*, V* buffer--> workers --keys, one ECB a file--> writer
 */
#include <ctype.h>
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <udegi-legacy.h>

enum { WORKERS = 4, DEPTH = 8, RECORD_BYTES = 32768 };
/* Keys are taken in rising order of level, so they cannot deadlock. */
enum { FILE_LEVEL = 10, TOTAL_LEVEL = 20 };
/* `position` stays within 0..DEPTH, but the ring holds more: the reader adds a record before its
 * V*, and each worker removes one only after its P*. */
enum { SLOTS = DEPTH + 1 + WORKERS };

struct counts { unsigned long long lines, words, bytes; };

struct file {
  const char *name;
  int error;   /* why it could not be read, or 0 */
  udg_key key; /* guards the next two */
  struct counts counts;
  int users;   /* its records not yet counted, and 1 for the reader */
  ECB counted; /* posted when users reaches 0 */
};

/* A piece of a file, cut without regard to lines or words. */
struct record {
  struct file *file;
  int starts_in_word;
  size_t length;
  unsigned char data[RECORD_BYTES];
};

static struct file *files;
static int file_count;
static unsigned long long bytes_read;

static udg_key total_key = UDG_KEY_INIT(UDG_QUEUE_ANY, TOTAL_LEVEL);
static struct counts total;

static udg_sem position;
static udg_key ring_key;
static struct record *ring[SLOTS];
static size_t ring_in, ring_out;

static void require(int error, const char *what) {
  if (error == 0) return;
  fprintf(stderr, "batch: cannot %s: %s\n", what, strerror(error));
  exit(2);
}

static void put(struct record *record) {
  LOCK(&ring_key);
  ring[ring_in++ % SLOTS] = record;
  UNLOCK(&ring_key);
  V_STAR(&position, DEPTH);
}

static struct record *get(void) {
  P_STAR(&position, 0);
  LOCK(&ring_key);
  struct record *record = ring[ring_out++ % SLOTS];
  UNLOCK(&ring_key);
  return record;
}

static void add(struct counts *sum, struct counts part) {
  sum->lines += part.lines;
  sum->words += part.words;
  sum->bytes += part.bytes;
}

/* Adds one user's counts to the file and the total. The last user reports the file as counted. */
static void settle(struct file *file, struct counts part) {
  LOCK(&file->key);
  LOCK(&total_key);
  add(&file->counts, part);
  add(&total, part);
  UNLOCK(&total_key);
  int last = --file->users == 0;
  UNLOCK(&file->key);
  if (last) POST(&file->counted, 0);
}

static void read_records(struct file *file, FILE *input) {
  int in_word = 0;
  while (!feof(input) && !file->error) {
    struct record *record = malloc(sizeof *record);
    require(record ? 0 : ENOMEM, "allocate a record");
    record->file = file;
    record->starts_in_word = in_word;
    record->length = fread(record->data, 1, RECORD_BYTES, input);
    if (ferror(input)) file->error = errno;
    if (record->length > 0) in_word = !isspace(record->data[record->length - 1]);
    bytes_read += record->length;
    LOCK(&file->key);
    file->users++;
    UNLOCK(&file->key);
    put(record);
  }
}

static void *reader(void *done) {
  for (struct file *file = files; file < files + file_count; file++) {
    FILE *input = strcmp(file->name, "-") == 0 ? stdin : fopen(file->name, "rb");
    if (input) read_records(file, input);
    else file->error = errno;
    if (input && input != stdin) fclose(input);
    settle(file, (struct counts){0, 0, 0});
  }
  for (int i = 0; i < WORKERS; i++) put(NULL); /* one end mark for each worker */
  POST((ECB *)done, 0);
  return NULL;
}

static void *worker(void *done) {
  for (struct record *record; (record = get()) != NULL; free(record)) {
    struct counts part = {0, 0, record->length};
    int in_word = record->starts_in_word;
    for (size_t i = 0; i < record->length; i++) {
      int is_word = !isspace(record->data[i]);
      part.lines += record->data[i] == '\n';
      part.words += is_word && !in_word;
      in_word = is_word;
    }
    settle(record->file, part);
  }
  POST((ECB *)done, 0);
  return NULL;
}

/* Control characters in a name are shown in octal, so that they cannot drive the terminal. */
static void print_name(FILE *output, const char *name) {
  for (const unsigned char *c = (const unsigned char *)name; *c; c++)
    fprintf(output, iscntrl(*c) ? "\\%03o" : "%c", *c);
}

static void print_counts(struct counts counts, const char *name) {
  printf("%8llu %8llu %10llu ", counts.lines, counts.words, counts.bytes);
  print_name(stdout, name);
  putchar('\n');
}

/* Reports the files in the order given. Its completion code is the job's exit status. */
static void *writer(void *done) {
  int status = 0;
  for (struct file *file = files; file < files + file_count; file++) {
    WAIT(&file->counted);
    if (!file->error || file->counts.bytes > 0) print_counts(file->counts, file->name);
    if (file->error) {
      fflush(stdout);
      fputs("batch: ", stderr);
      print_name(stderr, file->name);
      fprintf(stderr, ": %s\n", strerror(file->error));
      status = 1;
    }
  }
  print_counts(total, "total");
  require(fflush(stdout) != 0 || ferror(stdout) ? errno : 0, "write the report");
  POST((ECB *)done, status);
  return NULL;
}

int main(int argc, char **argv) {
  enum { READER, WRITER, TASKS = 2 + WORKERS };
  static ECB done[TASKS];
  ECB *list[TASKS];
  pthread_t threads[TASKS];

  file_count = argc > 1 ? argc - 1 : 1;
  files = calloc(file_count, sizeof *files);
  require(files ? 0 : ENOMEM, "allocate the file table");
  for (int i = 0; i < file_count; i++) {
    files[i].name = argc > 1 ? argv[i + 1] : "-";
    files[i].key = (udg_key)UDG_KEY_INIT(UDG_QUEUE_ANY, FILE_LEVEL);
    files[i].users = 1;
  }

  for (int i = 0; i < TASKS; i++) {
    void *(*task)(void *) = i == READER ? reader : i == WRITER ? writer : worker;
    list[i] = &done[i];
    require(pthread_create(&threads[i], NULL, task, &done[i]), "start a task");
  }
  WAIT_LIST(TASKS, list, TASKS);
  for (int i = 0; i < TASKS; i++) pthread_join(threads[i], NULL);
  free(files);

  if (total.bytes != bytes_read) {
    fprintf(stderr, "batch: read %llu bytes but counted %llu\n", bytes_read, total.bytes);
    return 2;
  }
  return done[WRITER] & UDG_ECB_CODE;
}
