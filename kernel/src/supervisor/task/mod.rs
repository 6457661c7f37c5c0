//! Tasks, their holds, and how they spin and sleep.

pub mod fork_state;
pub mod former_ids;
pub mod holds;
pub mod kernel;
mod lookup;
pub mod pace;
pub mod parker;
pub mod pending;
mod priorities;

pub mod tables;
mod waking;
