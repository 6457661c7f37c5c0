//! Atomic words: the real ones, or loom's when the shipped code is model-checked.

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

/// A plain store to a word that other threads store to as well. loom leaves racing stores
/// unordered, which no processor does; a swap makes it order them.
#[inline]
pub fn racing_store(word: &Word, value: u64, ordering: std::sync::atomic::Ordering) {
    if MODELLED {
        word.swap(value, ordering);
    } else {
        word.store(value, ordering);
    }
}
