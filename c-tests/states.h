/* What Linux says that a process or a thread is doing. Include check.h first. */
#ifndef STATES_H
#define STATES_H

#include <fcntl.h>

/* The letter that /proc gives for a process or thread, or 0 if it has gone. */
static inline char state_of(pid_t id) {
  char text[256] = "";
  snprintf(text, sizeof text, "/proc/%d/stat", id);
  int file = open(text, O_RDONLY | O_CLOEXEC);
  ssize_t length = read(file, text, sizeof text - 1);
  close(file);
  return length > 0 ? (text[length] = '\0', strrchr(text, ')')[2]) : 0;
}

#endif
