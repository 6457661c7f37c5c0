//! The task table, the wait queues and their disciplines, and how tasks spin and sleep. It knows
//! who waits where; the rules for who may go on belong to the services above it.

pub mod arena;
pub mod bell;
pub mod common;
#[cfg(not(loom))]
pub mod directory;
mod dump;
mod edges;
mod errand;
#[cfg(not(loom))]
pub mod fork;
#[cfg(not(loom))]
mod format;
pub mod graph;
mod header;
pub mod holds;
mod inheritance;
mod journal;
pub mod kernel;
mod lineage;
mod members;
pub mod names;
pub mod pace;
#[cfg(not(loom))]
pub mod process;
pub mod queue;
pub mod random;
pub mod record;
mod recovery;
pub mod report;
pub mod request;
pub mod resources;
pub mod section;
mod settings;
#[cfg(not(loom))]
pub mod snapshot;
pub mod spelling;
pub mod steps;
pub mod task;
mod tree;
#[cfg(not(loom))]
pub mod unlent;
#[cfg(not(loom))]
mod upgrade;
pub mod wait;
mod wording;
