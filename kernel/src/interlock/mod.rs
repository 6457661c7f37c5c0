//! The indivisible operation. Whatever the supervisor does between `enter` and `leave` appears to
//! other tasks as one step.

pub mod native;
pub mod soft;
