//! Each primitive's rules. A rule is a function from state to state, which the fast paths apply by
//! compare-and-swap and the slow paths inside the interlock.

pub mod condition;
pub mod ecb;
pub mod key;
pub mod semaphore;
