//! Finding the tasks and processes that have died, and clearing up after them.

pub mod members;
mod reaping;
mod retire;
mod threads;
