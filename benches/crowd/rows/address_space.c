/* The address space that a process gains by attaching and taking its first lock. */
#include <stdio.h>

#include "../rows.h"

static double vm_size_mib(void) {
  FILE *file = fopen("/proc/self/status", "r");
  if (!file) fail("cannot read /proc/self/status");
  char line[256];
  double kib = 0;
  while (fgets(line, sizeof line, file) && sscanf(line, "VmSize: %lf", &kib) != 1) continue;
  fclose(file);
  if (kib == 0) fail("/proc/self/status shows no VmSize");
  return kib / 1024;
}

static void measure(struct trial *trial) {
  double before = vm_size_mib();
  create_locks(trial->kind, 1);
  MUST(hold_lock(0));
  trial->figures[0] = vm_size_mib() - before;
}

const struct method address_space = {measure, 1, {{"added to VmSize", " MiB", 16}}};
