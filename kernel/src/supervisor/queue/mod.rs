//! Wait queues and their order, and the sections in which they change.

pub mod membership;
pub mod order;
pub mod resources;
pub mod section;
pub mod steps;
