//! The start of a kernel's memory: the locks, and the roots of everything else.

use super::{Area, Chain, DeadTask, Label, Task, WaitQueue};
use crate::interlock::seated;
use crate::store::field::{Exposed, Journalled, Link, Record, Scratch, records, word_bits};
use crate::store::place::{PARTITIONS, Partitions};
use crate::system::atomic::{Word, sized};
use crate::system::clock::Nanos;
use crate::system::pieces::{MOST_IN_FILE, PIECE};

/// The locks after the partitions' own. `TABLES` guards the table of tasks, their names and the
/// common areas. `WIDE` and `REPAIR` guard nothing, and give their holder a right.
pub const TABLES: usize = PARTITIONS;
pub const WIDE: usize = PARTITIONS + 1;
pub const REPAIR: usize = PARTITIONS + 2;
pub const LOCKS: usize = PARTITIONS + 3;

/// Blocks are 2^0 to 2^6 words long.
pub const SIZE_CLASSES: usize = 7;

/// Several times the longest run between two commits, which is a change to a deep tree or to the
/// values of 128 semaphores.
pub const JOURNAL_ENTRIES: usize = sized(767, 0);

pub const MOST_MEMBERS: usize = sized(1 << 10, 0);
pub const MOST_TASKS: usize = sized(1 << 16, 3);
pub const MOST_SHARED_TASKS: usize = 1 << 14;
/// Task records are made this many at a time.
pub const TASK_CHUNK: usize = sized(32, 3);

/// The pieces that `Fixed` lies in. The rest of the last is the start of the heap.
pub const FIXED_PIECES: usize = Fixed::WORDS.div_ceil(PIECE);
const _: () = assert!(FIXED_PIECES == sized(5, 1) && Partition::WORDS == sized(32, 14));

/// How far the kernel has grown: its number of pieces, and the first free word of the heap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Growth(u64);
word_bits!(Growth);

impl Growth {
    pub const AT_FIRST: Self = Self::new(FIXED_PIECES, Fixed::WORDS);

    pub const fn new(pieces: usize, top: usize) -> Self {
        Self((pieces as u64) << 32 | top as u64)
    }

    pub fn pieces(self) -> usize {
        (self.0 >> 32) as usize
    }

    pub fn top(self) -> usize {
        self.0 as u32 as usize
    }
}

#[repr(C)]
pub struct Journal<Entries: ?Sized = [JournalEntry]> {
    pub length: Scratch<usize>,
    /// For a debug build's check.
    pub has_freed: Scratch<bool>,
    pub entries: Entries,
}

// The tests that kill processes read these from the file.
#[cfg(not(loom))]
const _: () = {
    use std::mem::offset_of;
    assert!(offset_of!(Header, growth) == 64 && offset_of!(Fixed, partitions) == 2048);
    assert!(offset_of!(Fixed, journals) == 507_904);
};

records! {
    pub struct Fixed {
        pub header: Header,
        pub partitions: [Partition; LOCKS],
        pub seats: [Word; seated::WORDS],
        /// The members' numbers; 0 is a free place.
        pub members: [Scratch<u32>; MOST_MEMBERS],
        pub task_chunks: [Scratch<Link<Task>>; MOST_TASKS / TASK_CHUNK],
        /// A bit for each slot whose task has no thread, and has news for its agent.
        pub news: [Word; MOST_TASKS.div_ceil(64)],
        pub areas: [Journalled<Link<Area>>; sized(1 << 10, 1)],
        /// For each piece of a file that is part of a longer run: that run's start and end.
        pub runs: [Scratch<u64>; MOST_IN_FILE],
        pub buckets: [Buckets; PARTITIONS],
        /// Each belongs to the lock with its number.
        pub journals: [Journal<[JournalEntry; JOURNAL_ENTRIES]>; sized(LOCKS, 0)],
    }

    pub struct Header {
        // Two cache lines of words that seldom change. The first two are the same in every version.
        pub magic: Scratch<u64>,
        pub version: Scratch<u64>,
        pub interlock: Scratch<u64>,
        /// Counts the tasks that died as readers. Every reader looks at it.
        pub reader_deaths: Scratch<u64>,
        /// The task slots that have ever been used.
        pub task_slots: Exposed<usize>,
        pub members_issued: Scratch<u64>,
        /// The places in the table of members that have ever been used.
        pub member_table_length: Scratch<usize>,
        /// When it changes, every waiter of a shared kernel looks for itself at its next tick.
        pub alarms: Scratch<u64>,
        pub growth: Scratch<Growth>,
        quiet: [Word; sized(7, 0)],

        pub last_reaping: Scratch<Nanos>,
        /// The state of the random queues' generator.
        pub draws: Scratch<u64>,
        /// Counts the keys that were given serials.
        pub serials: Scratch<u64>,
        /// Counts the news for tasks without threads.
        pub news_sent: Scratch<u64>,
        pub free_tasks: Journalled<Link<Task>>,
        pub deaths: Journalled<usize>,
        /// The last tasks to end, so that an error can still name them.
        pub dead_tasks: [DeadTask; sized(64, 1)],
        /// The Vs that take no lock, and have yet to poke the waiters.
        pub untold_vs: Scratch<u64>,
        spare: [Word; sized(41, 0)],
    }

    /// A lock, and what it guards besides the queues and labels that hash to it.
    pub struct Partition {
        pub lock: Word,
        /// The source of marks that no earlier walk has left on a record.
        pub stamps: Scratch<u64>,
        /// How many tasks wait both here and elsewhere, and where they have since it was last 0.
        pub spanning: Journalled<usize>,
        pub linked: Journalled<Partitions>,
        /// The tree of its queues that name a holder.
        pub contested: Journalled<Link<WaitQueue>>,
        pub blocks: FreeBlocks,
        spare: [Word; sized(18, 0)],
    }

    pub struct FreeBlocks {
        /// What is left of the newest slab.
        pub top: Journalled<usize>,
        pub end: Journalled<usize>,
        pub lists: [Journalled<usize>; SIZE_CLASSES],
    }

    /// The heads of a partition's hash chains.
    pub struct Buckets {
        pub queues: [Journalled<Chain>; sized(512, 1)],
        pub labels: [Journalled<Link<Label>>; sized(256, 1)],
    }

    pub struct JournalEntry {
        /// The word's index in a file's journal, and its address in a process's own.
        pub word: Scratch<usize>,
        pub old: Scratch<u64>,
    }
}
