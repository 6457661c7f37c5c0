//! The file format: every record's layout, the heap, the journal and names.

pub mod areas;
pub mod arena;
pub mod field;
#[cfg(not(loom))]
pub mod format;
pub mod header;
pub mod journal;
pub mod labels;
pub mod random;
pub mod text;
pub mod tree;
