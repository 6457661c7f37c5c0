//! Who waits for whom: cycles and priority inheritance.

pub mod edges;
pub mod inheritance;
pub mod search;
mod within;
