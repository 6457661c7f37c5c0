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

/// A size, and a smaller one for loom, which makes every word anew for each run.
pub const fn sized(real: usize, modelled: usize) -> usize {
    if MODELLED { modelled } else { real }
}

/// Reads a word that a lock guards. loom checks that nobody writes it meanwhile.
#[inline(always)]
pub fn guarded_load(word: &Word) -> u64 {
    #[cfg(not(loom))]
    return word.load(Relaxed);
    // SAFETY: loom fails the model before a racing access happens.
    #[cfg(loom)]
    return unsafe { word.unsync_load() };
}

/// Writes such a word. loom checks that nobody uses it meanwhile.
#[inline(always)]
pub fn guarded_store(word: &Word, value: u64) {
    #[cfg(not(loom))]
    word.store(value, Relaxed);
    // SAFETY: loom runs one thread at a time, and its atomics are handles to its own state.
    #[cfg(loom)]
    std::mem::ManuallyDrop::new(unsafe { std::ptr::read(word) }).with_mut(|bits| *bits = value);
}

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
