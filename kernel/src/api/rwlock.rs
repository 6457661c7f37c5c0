//! [`RwLock`], a key and data that readers share.

use super::key::{Key, KeyGuard, KeyOptions, LockError, LockResult, Patience};
use super::mutex::Abandoned;
use super::raw::Mode;
use crate::error::ErrorKind;
use crate::process::current::caller;
use crate::store::records::TaskId;
use std::cell::UnsafeCell;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Data that many tasks may read together, or one may write. A reader that arrives after a waiting
/// writer queues behind it, so neither starves, except by priority.
///
/// ```
/// use udegi::{ErrorKind, RwLock};
///
/// let rates = RwLock::new(vec![3, 5]);
/// let reading = rates.read()?;
/// std::thread::scope(|scope| {
///     scope.spawn(|| assert_eq!(rates.read().unwrap()[0], 3));
///     scope.spawn(|| assert_eq!(rates.try_write().unwrap_err().kind(), ErrorKind::Busy));
/// });
/// drop(reading);
/// rates.write()?.push(8);
/// # Ok::<(), udegi::Error>(())
/// ```
#[derive(Default)]
pub struct RwLock<T: ?Sized> {
    key: Key,
    /// A write guard has been made and not dropped. The key tells only one task of a writer's
    /// death, and this keeps the readers who join that task from the data too.
    written: AtomicBool,
    data: UnsafeCell<T>,
}

// SAFETY: readers share `&T` between threads, and writers move `T` between them.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

type Locked<'a, G> = LockResult<G, Abandoned<'a, G>>;

impl<T> RwLock<T> {
    /// A free lock with the default options.
    pub const fn new(value: T) -> Self {
        Self::with(KeyOptions::new(), value)
    }

    /// A free lock.
    pub const fn with(options: KeyOptions, value: T) -> Self {
        Self {
            key: Key::with(options),
            written: AtomicBool::new(false),
            data: UnsafeCell::new(value),
        }
    }

    /// The data.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits to read, as [`Key::lock_shared`] does. After a writer's death, reading fails with
    /// [`OwnerDied`](ErrorKind::OwnerDied) until a writer has recovered the data.
    pub fn read(&self) -> Locked<'_, ReadGuard<'_, T>> {
        self.reading(Patience::Forever)
    }

    /// Reads if that needs no wait, and otherwise fails with [`Busy`](ErrorKind::Busy).
    pub fn try_read(&self) -> Locked<'_, ReadGuard<'_, T>> {
        self.reading(Patience::Try)
    }

    /// As [`read`](Self::read), or fails with [`TimedOut`](ErrorKind::TimedOut).
    pub fn read_timeout(&self, timeout: Duration) -> Locked<'_, ReadGuard<'_, T>> {
        self.reading(Patience::For(timeout))
    }

    /// Waits to write, as [`Key::lock`] does.
    pub fn write(&self) -> Locked<'_, WriteGuard<'_, T>> {
        self.writing(Patience::Forever)
    }

    /// Writes if that needs no wait, and otherwise fails with [`Busy`](ErrorKind::Busy).
    pub fn try_write(&self) -> Locked<'_, WriteGuard<'_, T>> {
        self.writing(Patience::Try)
    }

    /// As [`write`](Self::write), or fails with [`TimedOut`](ErrorKind::TimedOut).
    pub fn write_timeout(&self, timeout: Duration) -> Locked<'_, WriteGuard<'_, T>> {
        self.writing(Patience::For(timeout))
    }

    /// The data, which needs no lock while nobody else can reach it.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    /// The tasks that have their place in its queue now.
    pub fn waiters(&self) -> usize {
        self.key.waiters()
    }

    fn reading(&self, patience: Patience) -> Locked<'_, ReadGuard<'_, T>> {
        self.take(Mode::Shared, patience, || ReadGuard {
            lock: self,
            _held: KeyGuard::new(&self.key),
        })
    }

    fn writing(&self, patience: Patience) -> Locked<'_, WriteGuard<'_, T>> {
        self.take(Mode::Exclusive, patience, || {
            self.written.store(true, Relaxed);
            WriteGuard { lock: self, _held: KeyGuard::new(&self.key) }
        })
    }

    fn take<G>(&self, mode: Mode, patience: Patience, guard: impl Fn() -> G) -> Locked<'_, G> {
        let mut taken = self.key.take_slowly(mode, patience);
        if taken.is_ok() && self.written.load(Relaxed) {
            // The key did not say who, and the task may still remember some other death.
            caller().into_iter().for_each(|me| me.task.predecessor.store_relaxed(TaskId::NONE));
            let sentence = &"a writer died holding the key {object}";
            taken = Err(self.key.raw.failure(ErrorKind::OwnerDied, sentence, None));
        }
        LockError::check(taken, &guard, || Abandoned::new(&self.key, guard()))
    }
}

impl<T: ?Sized> fmt::Debug for RwLock<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("RwLock").field("key", &self.key).finish_non_exhaustive()
    }
}

/// Holds an [`RwLock`] with other readers until it is dropped.
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct ReadGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    _held: KeyGuard<'a>,
}

/// Holds an [`RwLock`] alone until it is dropped.
#[must_use = "the lock is released as soon as its guard is dropped"]
pub struct WriteGuard<'a, T: ?Sized> {
    lock: &'a RwLock<T>,
    _held: KeyGuard<'a>,
}

impl<T: ?Sized> Deref for ReadGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this task holds the key, so no other writes.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T: ?Sized> Deref for WriteGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this task holds the key alone.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T: ?Sized> DerefMut for WriteGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this task holds the key alone, and this is its only guard.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<T: ?Sized> Drop for WriteGuard<'_, T> {
    fn drop(&mut self) {
        self.lock.written.store(false, Relaxed);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for ReadGuard<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, out)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for WriteGuard<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, out)
    }
}
