//! A synchronization supervisor for Linux.
