//! State that belongs to this process and its threads, and that a forked child starts afresh.

use crate::process::fork;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How long one of the library's threads stays without work. They must end some time, or a process
/// whose own threads have all exited would live on.
pub const LINGER: Duration = Duration::from_secs(1);

/// A `T` that is made at first use. A child never looks at its parent's, whose locks may be held by
/// threads that it does not have. It only keeps the pointer, so that no checker reports a leak.
pub struct PerProcess<T>(AtomicPtr<(u64, T, *const ())>, PhantomData<T>);

impl<T: Default + Sync> PerProcess<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(std::ptr::null_mut()), PhantomData)
    }

    pub fn get(&self) -> &T {
        let generation = fork::generation();
        loop {
            // Acquire pairs with the exchange below.
            let old = self.0.load(Ordering::Acquire);
            // SAFETY: what has been published is never freed.
            if let Some((_, value, _)) = unsafe { old.as_ref() }.filter(|old| old.0 == generation) {
                return value;
            }
            let new = Box::into_raw(Box::new((generation, T::default(), old.cast_const().cast())));
            if self.0.compare_exchange(old, new, Ordering::Release, Ordering::Relaxed).is_err() {
                // SAFETY: no other thread has seen it.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits on `changed`, and says whether all of `span` has passed.
pub fn pause<'a, T>(
    changed: &Condvar,
    guard: MutexGuard<'a, T>,
    span: Duration,
) -> (MutexGuard<'a, T>, bool) {
    let (guard, time) = changed.wait_timeout(guard, span).unwrap_or_else(PoisonError::into_inner);
    (guard, time.timed_out())
}
