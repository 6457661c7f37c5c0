//! crossbeam's primitives behind C calls.

pub mod channel;
pub mod sharded_lock;
