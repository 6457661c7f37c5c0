//! The native interlock's lock: the hardware's compare-and-swap, a short spin, then a futex. It
//! guards the kernel's tables, so uncontended calls never come here.

use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::clock::{Deadline, MILLISECOND, Nanos};
use crate::system::file::{KernelFile, OUTSIDER};
use crate::system::{futex, thread};

/// The word is this, or the number of the holder's process above one flag.
const FREE: u64 = 0;
/// Someone may be asleep on the word. It can be set when nobody is, never the reverse.
const SLEEPERS: u64 = 1;

/// About 10 µs, many times the length of a section: a holder that takes longer has lost its
/// processor. Chosen on `enq-2` and `fifo-2`.
const SPINS: u32 = if MODELLED { 0 } else { 200 };
/// How often a sleeper asks whether a holder in another process is still alive.
const SUSPICION: Nanos = 5 * MILLISECOND;

/// The lock, as one process uses it.
#[derive(Clone, Copy)]
pub struct NativeLock<'k> {
    pub word: &'k Word,
    pub file: Option<&'k KernelFile>,
}

impl NativeLock<'_> {
    #[inline]
    pub fn enter(self) {
        let mine = u64::from(self.file.map_or(OUTSIDER, KernelFile::member)) << 1;
        if !self.change(FREE, mine) {
            self.contend(mine);
        }
    }

    /// Acquire pairs with the Release in `leave`.
    fn change(self, old: u64, new: u64) -> bool {
        self.word.compare_exchange(old, new, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn contend(self, mine: u64) {
        for _ in 0..SPINS {
            thread::relax(2);
            if self.word.load(Relaxed) == FREE && self.change(FREE, mine) {
                return;
            }
        }
        let claim = |old: u64| Some(if old == FREE { mine } else { old } | SLEEPERS);
        while let Ok(holder @ 1..) = self.word.fetch_update(Acquire, Relaxed, claim) {
            let (awaited, shared) = (holder | SLEEPERS, self.file.is_some());
            let deadline = if shared { Deadline::Never.within(SUSPICION) } else { Deadline::Never };
            futex::wait(self.word, awaited as u32, deadline, shared);
            let died = |file: &KernelFile| {
                self.word.load(Relaxed) == awaited && file.is_dead((holder >> 1) as u32)
            };
            if self.file.is_some_and(died) && self.change(awaited, mine | SLEEPERS) {
                return;
            }
        }
    }

    #[inline]
    pub fn leave(self) {
        if self.word.swap(FREE, Release) & SLEEPERS != 0 {
            futex::wake(self.word, self.file.is_some());
        }
    }
}
