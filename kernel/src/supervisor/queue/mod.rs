//! Wait queues and their order, and the sections in which they change.

pub mod calls;
pub mod contested;
pub mod dead_readers;
pub mod desertion;
pub mod entry;
pub mod membership;
pub mod order;
pub mod repair;
pub mod resources;
pub mod section;
pub mod steps;
pub mod waits;
