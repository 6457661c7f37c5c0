/* What the tests of the upgrade share: files that udegi 0.1.0 made, and what must be found in them.
 * Include check.h and jobs.h first. */
#ifndef VERSION_1_H
#define VERSION_1_H

#include "fixtures/version-1/scenes.h"
#include "packed.h"

#define FIXTURE(name) "c-tests/fixtures/version-1/" name

/* The file as it was before the upgrade. */
static struct {
  char *bytes;
  struct stat status;
} old;

static inline uint64_t format_version(void) { return header_word(8); }

static inline void remember_file(void) {
  int file = open(path_of("k"), O_RDONLY);
  CHECK_EQ(fstat(file, &old.status), 0);
  CHECK((old.bytes = realloc(old.bytes, old.status.st_size)) != NULL);
  CHECK_EQ(read(file, old.bytes, old.status.st_size), old.status.st_size);
  close(file);
}

static inline void lay_out(const char *fixture) {
  unsetenv("UDEGI_INTERLOCK");
  unpack(fixture);
  remember_file();
}

static inline void check_file_is_untouched(void) {
  static char block[1 << 16];
  struct stat status;
  int file = open(path_of("k"), O_RDONLY);
  CHECK_EQ(fstat(file, &status), 0);
  CHECK(status.st_ino == old.status.st_ino && status.st_size == old.status.st_size);
  for (ssize_t at = 0, length; (length = read(file, block, sizeof block)) > 0; at += length)
    CHECK(memcmp(block, old.bytes + at, length) == 0);
  close(file);
}

static inline int files_in_directory(void) {
  int count = -2;
  DIR *listing = opendir(directory);
  while (readdir(listing)) count++;
  closedir(listing);
  return count;
}

/* The numbers of the two processes of "busy". */
enum { POSTING = 2, REPORTS = 3 };

/* Takes the lock by which a member of version 1 is alive, until the descriptor is closed. -1 if it
 * is locked out. */
static inline int live_as(int member) {
  struct flock lock = {.l_type = F_RDLCK, .l_start = member, .l_len = 1};
  int file = open(path_of("k"), O_RDWR | O_CLOEXEC);
  CHECK(file >= 0);
  if (fcntl(file, F_OFD_SETLK, &lock) == 0) return file;
  close(file);
  return -1;
}

/* Calls `check` with each word of the fixture spoilt in turn, except the magic number and the version. */
static inline void with_each_word_spoilt(const char *fixture, void (*check)(void)) {
  uint64_t at, word, turn = 0;
  FILE *words = fopen(fixture, "r");
  CHECK(words && fscanf(words, "%*x") == 0);
  while (fscanf(words, "%" SCNx64 " %" SCNx64, &at, &word) == 2) {
    /* Too large for anything; a link to the record itself; and just off. */
    uint64_t wrong[] = {UINT64_MAX, at / 8, word + 1};
    for (size_t i = 0; at >= 16 && i < COUNT(wrong); i++) {
      if (getenv("SMALL_SIZES") && turn++ % 100 != 0) continue;
      alarm(WATCHDOG_SECONDS);
      unpack(fixture);
      int file = open(path_of("k"), O_WRONLY);
      CHECK_EQ(pwrite(file, &wrong[i], 8, at), 8);
      close(file);
      check();
    }
  }
  fclose(words);
}

static inline void *old_area(const char *mark) {
  void *found = memmem(old.bytes, old.status.st_size, mark, strlen(mark));
  CHECK(found != NULL);
  return found;
}

static inline struct books *attach_to_books(void) {
  OK(udg_attach("k"));
  return common("給与 books", sizeof(struct books));
}

/* For a process that has yet to attach to "busy". */
static inline void check_busy_is_whole(void) {
  struct books *books = attach_to_books(), expected;
  memcpy(&expected, old_area(BOOKS_MARK), sizeof expected);
  /* The waits of the dead vanish. */
  CHECK(expected.awaited[0] & expected.awaited[1] & UDG_ECB_WAITING);
  expected.awaited[0] = expected.awaited[1] = 0;
  CHECK(memcmp(books, &expected, sizeof expected) == 0);
  CHECK(memcmp(common("tape", TAPE_BYTES), old_area(TAPE_MARK), TAPE_BYTES) == 0);
  CHECK_EQ(*(char *)common(name_of_length(255), 1), 'x');
  CHECK_EQ(udg_lock(&books->held), EOWNERDEAD);
  ERROR_SAYS("\"posting\""), ERROR_SAYS("\"accounts\"");
}

#endif
