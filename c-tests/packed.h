/* Kernel files as fixtures. One is its size and then, a line each, the offset and the value of every
 * word that is not zero, all in hexadecimal. Include check.h and jobs.h first. */
#ifndef PACKED_H
#define PACKED_H

#include <inttypes.h>

static inline void skip_unless_little_endian(void) {
  if (__BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__) puts("the fixtures are little-endian"), exit(SKIPPED);
}

/* Makes the fixture the kernel "k", in a new file. */
static inline void unpack(const char *fixture) {
  uint64_t size, at, word;
  FILE *words = fopen(fixture, "r");
  unlink(path_of("k"));
  int file = open(path_of("k"), O_WRONLY | O_CREAT | O_EXCL, 0600);
  CHECK(words && fscanf(words, "%" SCNx64, &size) == 1 && ftruncate(file, size) == 0);
  while (fscanf(words, "%" SCNx64 " %" SCNx64, &at, &word) == 2) CHECK_EQ(pwrite(file, &word, 8, at), 8);
  fclose(words);
  close(file);
}

#endif
