//! [`SoftMutex`], a software mutex and the data that it guards.

use crate::error::{Error, ErrorKind, Result};
use crate::interlock::soft::{self, Algorithm, Backoff};
use crate::system::atomic::{Acquire, Release, Word};
use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;

/// Keeps a mutex to a few megabytes. Most algorithms look at every participant on each entry.
const MOST_PARTICIPANTS: usize = 65_536;

/// An algorithm and its registers. It trusts its callers with their participant numbers.
pub(super) struct Core {
    algorithm: Algorithm,
    participants: usize,
    words: Box<[Word]>,
}

impl Core {
    pub fn new(algorithm: Algorithm, participants: usize) -> Result<Self> {
        if !(1..=MOST_PARTICIPANTS).contains(&participants) {
            return Err(Error::invalid(format_args!(
                "a software mutex has 1 to {MOST_PARTICIPANTS} participants, not {participants}"
            )));
        }
        let words = (0..soft::words(algorithm, participants)).map(|_| Word::new(0)).collect();
        Ok(Self { algorithm, participants, words })
    }

    pub fn check(&self, number: usize) -> Result<()> {
        if number < self.participants {
            return Ok(());
        }
        let last = self.participants - 1;
        Err(Error::invalid(format_args!(
            "there is no participant {number}; they are numbered 0 to {last}"
        )))
    }

    /// The error for a call that participant `number` may not make, being as `state` says.
    #[cold]
    pub fn refusal(&self, kind: ErrorKind, number: usize, state: &str) -> Error {
        Error::new(
            kind,
            format_args!("participant {number} of the {} mutex {state}", self.algorithm),
        )
    }

    pub fn enter(&self, number: usize, on_wait: impl FnOnce()) {
        let (mut on_wait, mut backoff) = (Some(on_wait), Backoff::new());
        soft::enter(self.algorithm, &self.words, self.participants, number, &mut || {
            if let Some(on_wait) = on_wait.take() {
                on_wait();
            }
            backoff.wait();
        });
    }

    pub fn leave(&self, number: usize) {
        soft::leave(self.algorithm, &self.words, self.participants, number);
    }

    fn evict(&self, number: usize) {
        soft::evict(self.algorithm, &self.words, self.participants, number);
    }
}

/// Data that one of a fixed number of participants at a time may use, under an [`Algorithm`].
/// A panic releases it, and does not poison it. It does not use the kernel.
///
/// ```
/// use udegi::{Algorithm, SoftMutex};
///
/// let total = SoftMutex::new(Algorithm::Bakery, 4, 0)?;
/// std::thread::scope(|scope| {
///     for number in 0..4 {
///         let mut me = total.participant(number).unwrap();
///         scope.spawn(move || *me.enter() += 10);
///     }
/// });
/// assert_eq!(total.into_inner(), 40);
/// # Ok::<(), udegi::Error>(())
/// ```
pub struct SoftMutex<T: ?Sized> {
    core: Core,
    /// Which numbers a `Participant` has.
    taken: Box<[AtomicBool]>,
    data: UnsafeCell<T>,
}

// SAFETY: each number has one `Participant`, and the algorithm lets one of those at a time reach
// the data, which only moves it between threads.
unsafe impl<T: ?Sized + Send> Sync for SoftMutex<T> {}

impl<T> SoftMutex<T> {
    /// A free mutex for participants `0..participants`. Fails with [`ErrorKind::Invalid`] unless
    /// there are 1 to 65,536.
    pub fn new(algorithm: Algorithm, participants: usize, value: T) -> Result<Self> {
        let core = Core::new(algorithm, participants)?;
        let taken = (0..participants).map(|_| AtomicBool::new(false)).collect();
        Ok(Self { core, taken, data: UnsafeCell::new(value) })
    }

    /// The data.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> SoftMutex<T> {
    /// Takes a participant's number until the result is dropped. Fails with [`ErrorKind::Invalid`]
    /// if there is no such number, and with [`ErrorKind::Busy`] if it is taken.
    ///
    /// This is the one step that uses the hardware's indivisible instruction.
    pub fn participant(&self, number: usize) -> Result<Participant<'_, T>> {
        self.core.check(number)?;
        // Acquire pairs with the Release in `Participant::drop`.
        if self.taken[number].swap(true, Acquire) {
            return Err(self.core.refusal(ErrorKind::Busy, number, "is already taken"));
        }
        Ok(Participant { mutex: self, number, inside: false })
    }

    /// The data, which a unique reference needs no entry to reach.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

impl<T: ?Sized> fmt::Debug for SoftMutex<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SoftMutex")
            .field("algorithm", &self.core.algorithm)
            .field("participants", &self.core.participants)
            .finish_non_exhaustive()
    }
}

/// The sole right to enter a [`SoftMutex`] under one number.
pub struct Participant<'a, T: ?Sized> {
    mutex: &'a SoftMutex<T>,
    number: usize,
    /// Stays set if a guard is leaked.
    inside: bool,
}

/// Withdraws a participant whose entry is cut short by a panic.
struct Withdrawal<'a>(&'a Core, usize);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        self.0.evict(self.1);
    }
}

impl<T: ?Sized> Participant<'_, T> {
    /// Waits until this participant is the one inside.
    pub fn enter(&mut self) -> SoftMutexGuard<'_, T> {
        self.enter_with(|| ())
    }

    /// As [`enter`](Self::enter), but calls `on_wait` if it finds that it must wait. The others can
    /// see the participant by then, so the algorithm's bound on overtaking holds from that call on.
    pub fn enter_with(&mut self, on_wait: impl FnOnce()) -> SoftMutexGuard<'_, T> {
        if !self.inside {
            let withdrawal = Withdrawal(&self.mutex.core, self.number);
            self.mutex.core.enter(self.number, on_wait);
            std::mem::forget(withdrawal);
            self.inside = true;
        }
        let (mutex, number) = (self.mutex, self.number);
        SoftMutexGuard { mutex, number, inside: &mut self.inside, data: PhantomData }
    }
}

impl<T: ?Sized> Drop for Participant<'_, T> {
    fn drop(&mut self) {
        if self.inside {
            self.mutex.core.leave(self.number);
        }
        self.mutex.taken[self.number].store(false, Release);
    }
}

impl<T: ?Sized> fmt::Debug for Participant<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Participant").field("number", &self.number).finish_non_exhaustive()
    }
}

/// The data of a [`SoftMutex`], for the participant that is inside. Dropping it leaves.
#[must_use = "the participant leaves when this is dropped"]
pub struct SoftMutexGuard<'a, T: ?Sized> {
    mutex: &'a SoftMutex<T>,
    number: usize,
    inside: &'a mut bool,
    /// Sharing the guard shares the data, so it is `Sync` only if `T` is.
    data: PhantomData<&'a mut T>,
}

impl<T: ?Sized> Deref for SoftMutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this guard's participant is inside, and has no other guard.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for SoftMutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`, and the guard is borrowed uniquely.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T: ?Sized> Drop for SoftMutexGuard<'_, T> {
    fn drop(&mut self) {
        *self.inside = false;
        self.mutex.core.leave(self.number);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for SoftMutexGuard<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, out)
    }
}
