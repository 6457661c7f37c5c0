//! Finding the tasks and processes that have died, and clearing up after them.

mod members;
mod reaping;
mod retire;
mod threads;
pub mod vigil;
