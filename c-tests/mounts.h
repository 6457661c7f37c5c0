/* A file system that only this process and its later children see. Include check.h first. */
#ifndef MOUNTS_H
#define MOUNTS_H

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>

static inline int write_map(const char *path, unsigned id) {
  int file = open(path, O_WRONLY), written = dprintf(file, "%u %u 1", id, id) > 0;
  close(file);
  return written;
}

static inline int become_privileged(void) {
  unsigned user = geteuid(), group = getegid();
  if (unshare(CLONE_NEWUSER) != 0) return 0;
  int groups = open("/proc/self/setgroups", O_WRONLY), denied = dprintf(groups, "deny") > 0;
  close(groups);
  return denied && write_map("/proc/self/uid_map", user) && write_map("/proc/self/gid_map", group);
}

static inline int mount_small_disk(const char *place) {
  return (unshare(CLONE_NEWNS) == 0 || (become_privileged() && unshare(CLONE_NEWNS) == 0)) &&
         mount(NULL, "/", "none", MS_REC | MS_PRIVATE, NULL) == 0 &&
         mount("udegi", place, "tmpfs", 0, "size=4m") == 0;
}

#endif
