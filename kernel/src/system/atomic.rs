//! Atomic words: the hardware's, or loom's when the shipped code is model-checked.

#[cfg(loom)]
pub use loom::sync::atomic::{AtomicU32, AtomicU64, fence};
pub use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
#[cfg(not(loom))]
pub use std::sync::atomic::{AtomicU32, AtomicU64, fence};

/// The unit that kernel memory, keys and semaphores are made of.
pub type Word = AtomicU64;

/// Whether loom is running the code. It has no time, so nothing spins for a while under it.
pub const MODELLED: bool = cfg!(loom);

/// Declares a function that is `const`, except under loom, whose atomics are not.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attribute])* $visibility const fn $($rest)*
        #[cfg(loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_fn;
