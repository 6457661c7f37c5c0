/* The processes that use udegi. The one that starts and watches them never does. */
#ifndef MEMBER_H
#define MEMBER_H

/* `life` counts the times that the member has been killed. */
typedef void process_body(int member, int life);

/* A shared kernel's common objects are made before its members start, and checked after they end. */
process_body found_kernel, run_member, audit_kernel;

#endif
