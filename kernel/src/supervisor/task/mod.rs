//! Tasks, their holds, and how they spin and sleep.

pub mod former_ids;
pub mod holds;
pub mod kernel;
pub mod pace;
pub mod parker;
pub mod pending;
pub mod table;
