/* Taking a thread of a child to a given instruction of a stretch of code, under ptrace. One run goes step by
 * step and notes its path, so that later ones can go by breakpoint. Include check.h first. */
#ifndef STEPPING_H
#define STEPPING_H

#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>

/* The traced thread marks both ends of the stretch. Without a tracer the signal is ignored. */
static inline void mark_for_tracer(void) { syscall(SYS_tgkill, getpid(), syscall(SYS_gettid), SIGWINCH); }

enum whereabouts { IN_THE_STRETCH, AT_A_MARK, ENDED };

static inline enum whereabouts await_stop(pid_t thread) {
  int status;
  CHECK_EQ(waitpid(thread, &status, __WALL), thread);
  if (status == 0) return ENDED;
  CHECK(WIFSTOPPED(status) && (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGWINCH));
  return WSTOPSIG(status) == SIGTRAP ? IN_THE_STRETCH : AT_A_MARK;
}

static inline enum whereabouts resume(pid_t thread, int request) {
  CHECK_EQ(ptrace(request, thread, NULL, NULL), 0);
  return await_stop(thread);
}

#ifdef __x86_64__
static inline long place_of(pid_t thread) { return ptrace(PTRACE_PEEKUSER, thread, offsetof(struct user, regs.rip), NULL); }

/* 0 takes the breakpoint away. */
static inline int break_at(pid_t thread, long place) {
  return (!place || ptrace(PTRACE_POKEUSER, thread, offsetof(struct user, u_debugreg[0]), place) == 0) &&
         ptrace(PTRACE_POKEUSER, thread, offsetof(struct user, u_debugreg[7]), (long)(place != 0)) == 0;
}
#else
static inline long place_of(pid_t thread) { return (void)thread, 0; }
static inline int break_at(pid_t thread, long place) { return (void)thread, (void)place, 0; }
#endif

enum { MOST_STEPS = 1 << 17 };
static long path[MOST_STEPS];
static int path_length, has_breakpoints;
static int64_t time_for_a_step;

static inline enum whereabouts note_path(pid_t thread, int most_steps) {
  enum whereabouts where = IN_THE_STRETCH;
  int64_t began = now();
  has_breakpoints = break_at(thread, place_of(thread)) && break_at(thread, 0);
  for (path_length = 0; path_length < most_steps && (where = resume(thread, PTRACE_SINGLESTEP)) == IN_THE_STRETCH;)
    path[path_length++] = place_of(thread);
  CHECK(path_length > 0);
  time_for_a_step = (now() - began) / path_length;
  return where;
}

/* How often the thread stops on its way to that step. A repeated instruction meets a breakpoint once. */
static inline int stops_until(int step, int by_breakpoint) {
  int stops = 0;
  for (int i = 0; i < step; i++) stops += path[i] == path[step - 1] && (i == 0 || path[i - 1] != path[i]);
  return by_breakpoint ? stops : step;
}

/* A run that goes another way may pass the breakpoint by, and reach the end of the stretch. */
static inline enum whereabouts go_to(pid_t thread, int step, int by_breakpoint) {
  enum whereabouts where = IN_THE_STRETCH;
  if (by_breakpoint) CHECK(break_at(thread, path[step - 1]));
  for (int stops = stops_until(step, by_breakpoint); stops > 0 && where == IN_THE_STRETCH; stops--)
    where = resume(thread, by_breakpoint ? PTRACE_CONT : PTRACE_SINGLESTEP);
  if (by_breakpoint && where != ENDED) CHECK(break_at(thread, 0));
  return where;
}

#endif
