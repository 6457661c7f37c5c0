//! The task table, the wait queues and their disciplines, and how tasks spin and sleep. It knows
//! who waits where; the rules for who may go on belong to the services above it.

pub mod arena;
pub mod bell;
mod header;
pub mod holds;
pub mod kernel;
pub mod names;
#[cfg(not(loom))]
pub mod process;
pub mod queue;
pub mod random;
pub mod record;
mod recovery;
pub mod section;
mod settings;
pub mod task;
mod tree;
pub mod wait;
mod wording;
