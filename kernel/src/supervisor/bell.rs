//! How a task waits for a condition: by spinning while that pays, and then asleep on a futex.
//! It uses only loads, stores and fences, so it serves every interlock and signal handlers too.

use super::record::Field;
use crate::system::atomic::{MODELLED, SeqCst, fence};
use crate::system::clock::{Deadline, MICROSECOND, Nanos};
use crate::system::{futex, thread};

/// Longer than it takes to wake a thread on an idle core, so that two tasks that have fallen
/// asleep in turn get back to spinning. Chosen on `pingpong`.
const SPIN: Nanos = 80 * MICROSECOND;
/// A task whose spins keep missing skips up to 2^this waits before it tries again. Chosen on
/// `pingpong` with four pairs.
const MOST_MISSES: u32 = 10;

#[repr(C)]
pub struct Bell {
    /// Set by the task before it sleeps; cleared by whoever undertakes to wake it.
    asleep: Field<bool>,
    /// The processor that the task was last woken from.
    waker: Field<u64>,
    /// Spins in a row that ended in sleep.
    misses: Field<u32>,
    /// Waits to go before the next spin.
    skips: Field<u32>,
}

impl Bell {
    /// Forgets what the slot's last task learned.
    pub fn reset(&self) {
        self.waker.note(0);
        self.misses.note(0);
        self.skips.note(0);
    }

    /// Call after making the task's condition true. If the result is true, call `wake`.
    ///
    /// This fence and the one in `prepare` order the two sides: either the ringer sees `asleep`,
    /// or the task sees its condition.
    #[must_use]
    pub fn ring(&self) -> bool {
        fence(SeqCst);
        let asleep = self.asleep.get();
        if asleep {
            self.waker.note(thread::processor());
            self.asleep.flip(false);
        }
        asleep
    }

    pub fn wake(&self, shared: bool) {
        futex::wake(&self.asleep.0, shared);
    }

    /// A hint, which may be wrong either way.
    pub fn is_asleep(&self) -> bool {
        self.asleep.get()
    }

    /// Sleeps unless `done` holds, until the bell rings or the deadline, or for no reason.
    pub fn sleep(&self, deadline: Deadline, shared: bool, done: impl FnOnce() -> bool) {
        self.asleep.flip(true);
        fence(SeqCst);
        if !done() {
            futex::wait(&self.asleep.0, true.into(), deadline, shared);
        }
        self.asleep.flip(false);
    }

    /// Spins until `done` holds, if whoever makes it so is likely to be running. The pause between
    /// looks doubles up to `longest_pause`.
    pub fn spin(&self, deadline: Deadline, longest_pause: u32, done: impl FnMut() -> bool) -> bool {
        let waker = self.waker.get();
        if MODELLED || (waker != 0 && waker == thread::processor()) {
            return false;
        }
        if let Some(skips) = self.skips.get().checked_sub(1) {
            self.skips.note(skips);
            return false;
        }
        let hit = spin_for(SPIN, deadline, 1..=longest_pause, done);
        let misses = if hit { 0 } else { (self.misses.get() + 1).min(MOST_MISSES) };
        self.misses.note(misses);
        self.skips.note((1 << misses) / 4);
        hit
    }
}

/// Spins for about `span` until `done` holds, with pauses that double through `pauses`.
pub fn spin_for(
    span: Nanos,
    deadline: Deadline,
    pauses: std::ops::RangeInclusive<u32>,
    mut done: impl FnMut() -> bool,
) -> bool {
    /// The clock costs about one pause, so most spins are over before it is first read.
    const PAUSES_PER_READING: u32 = 32;
    if MODELLED {
        return false;
    }
    let (mut pause, mut paused, mut until) = (*pauses.start(), 0, None);
    loop {
        thread::relax(pause);
        if done() {
            return true;
        }
        paused += pause;
        pause = (pause * 2).min(*pauses.end());
        if paused >= PAUSES_PER_READING {
            paused = 0;
            if until.get_or_insert_with(|| deadline.within(span)).has_passed() {
                return false;
            }
        }
    }
}
