//! Facts into words. It only reads.

pub mod dump;
pub mod picture;
