//! The `udegi` command, run as a user runs it. Each test has a directory of kernels to itself.

mod ecb;
mod enq;
mod kernels;
mod programs;
mod show;
mod support;
mod trace;
mod usage;
