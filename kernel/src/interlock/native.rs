//! The native interlock's locks: the hardware's compare-and-swap, a short spin, then a futex. They
//! guard the kernel's tables, so uncontended calls never come here.

use super::Occupants;
use crate::system::atomic::{AcqRel, Acquire, Relaxed, Release, Word};
use crate::system::clock::{self, Deadline, MICROSECOND, MILLISECOND, Nanos};
use crate::system::futex;
use crate::system::spin::Spin;

/// The word is this, or the holder's number above three flags.
const FREE: u64 = 0;
/// Someone may be asleep on the word. It can be set when nobody is, never the reverse.
const SLEEPERS: u64 = 1;
/// The holder will never go on, though its process lives.
const ORPHANED: u64 = 2;
/// Another process has run out of patience with the holder.
const STALLED: u64 = 4;
const HOLDER_SHIFT: u32 = 3;

/// Many times the length of a section: a holder that takes longer has lost its
/// processor. Chosen on `enq-2` and `fifo-2`.
const SPIN: Spin = Spin::brief(10 * MICROSECOND);
/// The first sleep on a lock that processes share, and the longest. After each the sleeper asks
/// whether the holder is dead or stopped.
const SLEEPS: (Nanos, Nanos) = (MILLISECOND, 32 * MILLISECOND);

/// Why a lock was not taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// Its holder will never release it. What it guards needs repair.
    Abandoned,
    /// The deadline has passed, and this holder in another process is not going on.
    Stalled(u64),
}

/// The number of the holder that a lock's word names, or 0.
pub fn holder_in(word: u64) -> u64 {
    word >> HOLDER_SHIFT
}

pub fn is_stalled(word: u64) -> bool {
    word & STALLED != 0
}

/// A lock, as one thread uses it.
#[derive(Clone, Copy)]
pub struct NativeLock<'k> {
    pub word: &'k Word,
    /// The calling thread's number, which is not 0.
    pub me: u64,
    /// None if only this process has the lock.
    pub others: Option<&'k dyn Occupants>,
}

impl NativeLock<'_> {
    #[inline]
    pub fn mine(self) -> u64 {
        self.me << HOLDER_SHIFT
    }

    /// Acquire pairs with the Release in `leave`.
    #[inline]
    fn change(self, old: u64, new: u64) -> bool {
        self.word.compare_exchange(old, new, Acquire, Relaxed).is_ok()
    }

    /// A holder that is making progress is waited for, whatever the deadline.
    #[inline]
    pub fn enter(self, deadline: Deadline) -> Result<(), Refusal> {
        if self.try_enter() { Ok(()) } else { self.contend(deadline) }
    }

    /// Takes it if that needs no more than a short spin.
    #[inline]
    pub fn try_enter(self) -> bool {
        self.change(FREE, self.mine()) || self.spin()
    }

    #[cold]
    fn spin(self) -> bool {
        SPIN.until(Deadline::Never, || {
            self.word.load(Relaxed) == FREE && self.change(FREE, self.mine())
        })
    }

    #[cold]
    fn contend(self, deadline: Deadline) -> Result<(), Refusal> {
        let claim = |old: u64| Some(if old == FREE { self.mine() } else { old } | SLEEPERS);
        // The word as it has been since some time.
        let mut unchanged = (FREE, 0);
        while let Ok(found @ 1..) = self.word.fetch_update(Acquire, Relaxed, claim) {
            let (word, holder) = (found | SLEEPERS, holder_in(found));
            if word & ORPHANED != 0 {
                return Err(Refusal::Abandoned);
            }
            let Some(others) = self.others else {
                futex::wait(self.word, word as u32, Deadline::Never, false);
                continue;
            };
            if found != unchanged.0 {
                unchanged = (word, clock::now());
            }
            let waited = clock::now() - unchanged.1;
            if others.is_dead(holder, waited >= SLEEPS.0) {
                return Err(Refusal::Abandoned);
            }
            let mut until = Deadline::Never.within(waited.clamp(SLEEPS.0, SLEEPS.1));
            if others.is_foreign(holder) {
                if is_stalled(word) && deadline.has_passed() {
                    return Err(Refusal::Stalled(holder));
                } else if is_stalled(word) {
                    until = until.min(deadline);
                } else if waited >= SLEEPS.0 && waited >= others.patience(holder) {
                    unchanged.0 |= STALLED;
                    self.change(word, unchanged.0);
                    continue;
                }
            }
            futex::wait(self.word, word as u32, until, true);
        }
        Ok(())
    }

    fn is_abandoned_as(self, word: u64) -> bool {
        let is_dead = |others: &dyn Occupants| others.is_dead(holder_in(word), false);
        word & ORPHANED != 0 || word != FREE && self.others.is_some_and(is_dead)
    }

    /// Acquire pairs with the Release in `take_over`.
    pub fn is_abandoned(self) -> bool {
        self.is_abandoned_as(self.word.load(Acquire))
    }

    /// Takes it if it is abandoned.
    #[cold]
    pub fn take_over(self) -> bool {
        let claim = |old: u64| self.is_abandoned_as(old).then(|| self.mine() | SLEEPERS);
        self.word.fetch_update(AcqRel, Relaxed, claim).is_ok()
    }

    #[inline]
    pub fn leave(self) {
        if self.word.swap(FREE, Release) & SLEEPERS != 0 {
            futex::wake(self.word, self.others.is_some());
        }
    }

    /// Its holder's number, or 0. Whoever takes it next sees all that the caller has written.
    pub fn holder(self) -> u64 {
        holder_in(self.word.fetch_or(0, AcqRel))
    }

    /// Marks it as abandoned, unless it is free.
    #[cold]
    pub fn orphan(self) {
        let orphaned = |old: u64| (old != FREE).then_some(old | ORPHANED);
        if self.word.fetch_update(Release, Relaxed, orphaned).is_ok() {
            futex::wake(self.word, self.others.is_some());
        }
    }
}
