//! The native interlock's locks: the hardware's compare-and-swap, a short spin, then a futex. They
//! guard the kernel's tables, so uncontended calls never come here.

use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::clock::{Deadline, MILLISECOND, Nanos};
use crate::system::file::{KernelFile, OUTSIDER};
use crate::system::{futex, thread};

/// The word is this, or the holder's token and the number of its process above two flags.
const FREE: u64 = 0;
/// Someone may be asleep on the word. It can be set when nobody is, never the reverse.
const SLEEPERS: u64 = 1;
/// The holder will never go on, though its process lives.
const ORPHANED: u64 = 2;
const MEMBER_SHIFT: u32 = 2;
const TOKEN_SHIFT: u32 = 32;

/// The highest number of a process that fits in the word.
pub const LAST_MEMBER: u32 = u32::MAX >> MEMBER_SHIFT;

/// About 10 µs, many times the length of a section: a holder that takes longer has lost its
/// processor. Chosen on `enq-2` and `fifo-2`.
const SPINS: u32 = if MODELLED { 0 } else { 200 };
/// How often a sleeper asks whether a holder in another process is still alive.
const SUSPICION: Nanos = 5 * MILLISECOND;

/// A lock whose holder will never release it. What it guards needs repair.
pub struct Abandoned;

/// A lock, as one process uses it.
#[derive(Clone, Copy)]
pub struct NativeLock<'k> {
    pub word: &'k Word,
    pub file: Option<&'k KernelFile>,
}

impl NativeLock<'_> {
    #[inline]
    fn mine(self) -> u64 {
        let member = self.file.map_or(OUTSIDER, KernelFile::member);
        u64::from(thread::token()) << TOKEN_SHIFT | u64::from(member) << MEMBER_SHIFT
    }

    /// Acquire pairs with the Release in `leave`.
    #[inline]
    fn change(self, old: u64, new: u64) -> bool {
        self.word.compare_exchange(old, new, Acquire, Relaxed).is_ok()
    }

    #[inline]
    pub fn enter(self) -> Result<(), Abandoned> {
        if self.try_enter() { Ok(()) } else { self.contend() }
    }

    /// Takes it if that needs no more than a short spin.
    #[inline]
    pub fn try_enter(self) -> bool {
        self.change(FREE, self.mine()) || self.spin()
    }

    #[cold]
    fn spin(self) -> bool {
        (0..SPINS).any(|_| {
            thread::relax(2);
            self.word.load(Relaxed) == FREE && self.change(FREE, self.mine())
        })
    }

    #[cold]
    fn contend(self) -> Result<(), Abandoned> {
        let claim = |old: u64| Some(if old == FREE { self.mine() } else { old } | SLEEPERS);
        while let Ok(holder @ 1..) = self.word.fetch_update(Acquire, Relaxed, claim) {
            let (awaited, shared) = (holder | SLEEPERS, self.file.is_some());
            let deadline = if shared { Deadline::Never.within(SUSPICION) } else { Deadline::Never };
            if holder & ORPHANED == 0 {
                futex::wait(self.word, awaited as u32, deadline, shared);
            }
            if self.word.load(Relaxed) == awaited && self.is_abandoned(awaited) {
                return Err(Abandoned);
            }
        }
        Ok(())
    }

    fn is_abandoned(self, word: u64) -> bool {
        let is_dead = |file: &KernelFile| file.is_dead(word as u32 >> MEMBER_SHIFT);
        word & ORPHANED != 0 || word != FREE && self.file.is_some_and(is_dead)
    }

    /// Takes it if it is abandoned.
    #[cold]
    pub fn take_over(self) -> bool {
        let claim = |old: u64| self.is_abandoned(old).then(|| self.mine() | SLEEPERS);
        self.word.fetch_update(Acquire, Relaxed, claim).is_ok()
    }

    /// Takes it, abandoned or not.
    #[inline]
    pub fn enter_or_take_over(self) {
        while self.enter().is_err() && !self.take_over() {}
    }

    #[inline]
    pub fn leave(self) {
        if self.word.swap(FREE, Release) & SLEEPERS != 0 {
            futex::wake(self.word, self.file.is_some());
        }
    }

    /// Whether the calling thread has it, perhaps in code that a signal handler has interrupted.
    pub fn is_mine(self) -> bool {
        self.word.load(Relaxed) & !SLEEPERS == self.mine()
    }

    /// Marks it as abandoned, unless it is free.
    #[cold]
    pub fn orphan(self) {
        let orphaned = |old: u64| (old != FREE).then_some(old | ORPHANED);
        if self.word.fetch_update(Release, Relaxed, orphaned).is_ok() {
            futex::wake(self.word, self.file.is_some());
        }
    }
}
