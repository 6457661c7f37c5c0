//! Facts into words. It only reads.

pub mod dump;
mod facts;
pub mod names;
pub mod picture;
pub mod stalls;
