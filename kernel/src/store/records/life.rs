//! The record by which the members of a shared kernel know that one of their threads is alive.

use super::Task;
use crate::store::field::{Link, Record, Scratch, records, word_bits};
use crate::system::atomic::Word;
use crate::system::clock::Nanos;
use crate::system::robust::RobustMutex;

/// Whom a task, a lock or a seat ends with. In a shared kernel it is a life's slot, and the number of
/// lives that have had that slot. In a private kernel it is a thread's token, and a count of forks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(pub u64);
word_bits!(Owner);

impl Owner {
    pub const NONE: Self = Self(0);
    /// A thread that has no life, and is never taken for dead.
    pub const UNKNOWN: Self = Self(1);
    const SLOT_BITS: u32 = 16;

    pub fn of_life(slot: usize, generation: u64) -> Self {
        Self(generation << Self::SLOT_BITS | slot as u64)
    }

    #[inline]
    pub fn slot(self) -> usize {
        usize::from(self.0 as u16)
    }

    /// It is 0 if this is no life.
    #[inline]
    pub fn generation(self) -> u64 {
        self.0 >> Self::SLOT_BITS
    }

    pub fn of_token(token: u32, forks: u64) -> Self {
        Self(forks << 32 | u64::from(token))
    }

    #[inline]
    pub fn forks(self) -> u64 {
        self.0 >> 32
    }
}

/// A generation, and how far that life has got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stage(u64);
word_bits!(Stage);

impl Stage {
    /// It has been cleared up after.
    pub const BURIED: u64 = 0;
    /// Its fields are being filled in. A kill here costs the kernel this record.
    pub const CLAIMED: u64 = 1;
    pub const ALIVE: u64 = 2;
    /// Someone has asked Linux, and it has ended.
    pub const FOUND_DEAD: u64 = 3;

    #[inline]
    pub fn new(generation: u64, phase: u64) -> Self {
        Self(generation << 2 | phase)
    }

    #[inline]
    pub fn generation(self) -> u64 {
        self.0 >> 2
    }

    #[inline]
    pub fn phase(self) -> u64 {
        self.0 & 3
    }
}

impl Life {
    /// Linux will mark its mutex.
    pub const ROBUST: u64 = 1;
    /// Its process has a lock on the file that only death or `exec` can end.
    pub const VOUCHED: u64 = 1 << 1;
    /// It has owned tasks other than its thread's.
    pub const HAS_WARDS: u64 = 1 << 2;
    pub const HAS_LIFELINE: u64 = 1 << 3;
    /// It has ended, and only its holds are left, which the lifeline keeps.
    pub const LINGERS: u64 = 1 << 4;
    /// Its thread is in a long sleep.
    pub const DOZES: u64 = 1 << 5;
    /// It is for a thread that has made no call yet, whose tasks hold nothing common.
    pub const STANDS_IN: u64 = 1 << 6;
}

const _: () = assert!(Life::WORDS == 16);

records! {
    /// Two cache lines. The first is all that a look for the dead needs.
    pub struct Life {
        pub mutex: RobustMutex,
        pub stage: Scratch<Stage>,
        pub flags: Word,

        /// The number of its process in the kernel.
        pub member: Scratch<u32>,
        /// Linux's numbers, in its boot and PID namespace. Thread 0 stands for the whole process.
        pub process: Scratch<u32>,
        pub thread: Scratch<u32>,
        pub boot: Scratch<u64>,
        pub namespace: Scratch<u64>,
        /// The last task of its thread.
        pub task: Scratch<Link<Task>>,
        /// It holds a lock, or owes someone a wake-up.
        pub is_busy: Scratch<bool>,
        /// When someone last made a quick probe of it.
        pub probed: Scratch<Nanos>,
    }
}
