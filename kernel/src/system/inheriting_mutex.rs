//! A mutex for a few instructions, whose holder Linux runs at the priority of a real-time waiter.
//!
//! Linux hands such a lock to the first of its sleepers, and every turn then costs a wake-up. So
//! only real-time threads sleep on it. The others have nothing to lend, and nap between looks.

use super::clock::{Deadline, MICROSECOND, MILLISECOND, Nanos};
use super::spin::Spin;
use super::{keeping_errno, scheduler, thread};
use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Enough for a holder that is running to leave. Checked on `requests-4x4`.
const SPIN: Spin = Spin { span: 3 * MICROSECOND, gaps: (50, MICROSECOND), is_across: false };
const FIRST_NAP: Nanos = 10 * MICROSECOND;
const LONGEST_NAP: Nanos = MILLISECOND;

pub struct InheritingMutex<T> {
    /// 0, or the holder's thread id. Linux adds `FUTEX_WAITERS`.
    word: AtomicU32,
    data: UnsafeCell<T>,
}

// SAFETY: one thread at a time reaches the data.
unsafe impl<T: Send> Sync for InheritingMutex<T> {}

pub struct Guard<'a, T>(&'a InheritingMutex<T>);

impl<T> InheritingMutex<T> {
    pub fn new(data: T) -> Self {
        Self { word: AtomicU32::new(0), data: UnsafeCell::new(data) }
    }

    #[inline(always)]
    pub fn lock(&self) -> Guard<'_, T> {
        if !self.try_lock() {
            self.contend();
        }
        Guard(self)
    }

    /// Acquire pairs with the Release in the guard's `drop`.
    #[inline(always)]
    fn try_lock(&self) -> bool {
        self.word.compare_exchange(0, thread::id(), Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn contend(&self) {
        let attempt = || self.word.load(Relaxed) == 0 && self.try_lock();
        if SPIN.until(Deadline::Never, attempt) {
            return;
        }
        let mut nap = FIRST_NAP;
        while !(scheduler::is_realtime() && self.ask_linux(libc::FUTEX_LOCK_PI) || attempt()) {
            thread::nap(nap);
            nap = (2 * nap).min(LONGEST_NAP);
        }
    }

    /// Linux orders each of these calls as a lock's own acquire or release would.
    #[cold]
    fn ask_linux(&self, operation: i32) -> bool {
        let (operation, forever) = (operation | libc::FUTEX_PRIVATE_FLAG, ptr::null::<u8>());
        // SAFETY: the word outlives the call.
        keeping_errno(|| unsafe {
            libc::syscall(libc::SYS_futex, self.word.as_ptr(), operation, 0, forever) == 0
        })
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let word = &self.0.word;
        // Linux refuses if a signal handler has forked meanwhile, and so changed the thread's id.
        if word.compare_exchange(thread::id(), 0, Release, Relaxed).is_err()
            && !self.0.ask_linux(libc::FUTEX_UNLOCK_PI)
        {
            word.store(0, Release);
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard's thread holds the lock.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above.
        unsafe { &mut *self.0.data.get() }
    }
}
