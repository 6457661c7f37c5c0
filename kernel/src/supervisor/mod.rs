//! The task table, the wait queues and their disciplines, and how tasks spin and sleep. It knows
//! who waits where; the rules for who may go on belong to the services above it.

pub mod arena;
pub mod bell;
mod dump;
mod errand;
#[cfg(not(loom))]
pub mod fork;
pub mod graph;
mod header;
pub mod holds;
mod inheritance;
pub mod kernel;
pub mod names;
#[cfg(not(loom))]
pub mod process;
pub mod queue;
pub mod random;
pub mod record;
mod recovery;
pub mod report;
pub mod section;
mod settings;
pub mod task;
mod tree;
pub mod wait;
mod wording;
