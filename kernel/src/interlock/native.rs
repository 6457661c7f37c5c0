//! The native interlock's lock: the hardware's compare-and-swap, a short spin, then a futex. It
//! guards the kernel's tables, so uncontended calls never come here.

use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::clock::Deadline;
use crate::system::{futex, thread};

const FREE: u64 = 0;
const HELD: u64 = 2;
/// Someone may be asleep on the word. It can be set when nobody is, never the reverse.
const SLEEPERS: u64 = 1;

/// About 10 µs, many times the length of a section: a holder that takes longer has lost its
/// processor. Chosen on the `fifo` workloads.
const SPINS: u32 = if MODELLED { 0 } else { 200 };

#[repr(transparent)]
pub struct NativeLock(Word);

impl NativeLock {
    #[inline]
    pub fn enter(&self) {
        if !self.try_enter(HELD) {
            self.contend();
        }
    }

    /// Acquire pairs with the Release in `leave`.
    fn try_enter(&self, state: u64) -> bool {
        self.0.compare_exchange(FREE, state, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn contend(&self) {
        for _ in 0..SPINS {
            thread::relax(2);
            if self.0.load(Relaxed) == FREE && self.try_enter(HELD) {
                return;
            }
        }
        while self.0.swap(HELD | SLEEPERS, Acquire) != FREE {
            futex::wait(&self.0, (HELD | SLEEPERS) as u32, Deadline::Never, false);
        }
    }

    #[inline]
    pub fn leave(&self) {
        if self.0.swap(FREE, Release) & SLEEPERS != 0 {
            futex::wake(&self.0, false);
        }
    }
}
