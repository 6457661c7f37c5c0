//! How tests and benchmarks count the steps of the shipped code, and stop it between them. The
//! public calls pass [`unobserved`], which compiles to nothing.

use crate::system::atomic::{AtomicU64, SeqCst};

/// What a participant is about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// One access to a register, of one word or of many.
    Step,
    /// A further atomic instruction within an access to a register of many words.
    Substep,
    /// No access: a scan has lost both its attempts, and turns to the others' views.
    Borrow,
}

/// Called before each [`Event`].
pub trait Probe: Fn(Event) + Copy {}

impl<F: Fn(Event) + Copy> Probe for F {}

#[inline(always)]
pub fn unobserved(_: Event) {}

/// One step, which reads a word.
pub fn read(word: &AtomicU64, probe: impl Probe) -> u64 {
    probe(Event::Step);
    word.load(SeqCst)
}

/// One step, which writes a word.
pub fn write(word: &AtomicU64, value: u64, probe: impl Probe) {
    probe(Event::Step);
    word.store(value, SeqCst);
}
