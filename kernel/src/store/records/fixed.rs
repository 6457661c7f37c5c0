//! The start of a kernel's memory: the locks, and the roots of everything else.

use super::{Area, Chain, DeadReader, DeadTask, Label, Life, Task, WaitQueue};
use crate::interlock::seated;
use crate::store::field::{Journalled, Link, Record, Scratch, records, word_bits};
use crate::store::place::{PARTITIONS, Partitions};
use crate::system::atomic::{Word, sized};
use crate::system::clock::Nanos;
use crate::system::pieces::{MOST_IN_FILE, PIECE};

/// The lock after the partitions' own. It guards nothing, and its holder may repair them.
pub const REPAIR: usize = PARTITIONS;
pub const LOCKS: usize = PARTITIONS + 1;
/// The lock whose words and journal stand for all under a software interlock.
pub const SOFTWARE: usize = 0;

/// Blocks are 2^0 to 2^6 words long.
pub const SIZE_CLASSES: usize = 7;

/// Several times the longest run between two commits, which is a change to a deep tree or to the
/// values of 128 semaphores.
pub const JOURNAL_ENTRIES: usize = sized(766, 0);

pub const MOST_LIVES: usize = sized(1 << 15, 0);
pub const MOST_TASKS: usize = sized(1 << 16, 3);
pub const MOST_SHARED_TASKS: usize = 1 << 14;
/// Records are made this many at a time. Lives lie close together, since a process that looks through
/// them all may have to fault each page in.
pub const TASK_CHUNK: usize = sized(32, 3);
pub const LIFE_CHUNK: usize = 512;

/// The pieces that `Fixed` lies in. The rest of the last is the start of the heap.
pub const FIXED_PIECES: usize = Fixed::WORDS.div_ceil(PIECE);
const _: () = assert!(FIXED_PIECES == sized(5, 1) && Partition::WORDS == sized(32, 17));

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
    /// While a grant is being decided: the task whose ticket says whether the entries are committed.
    pub pivot: Scratch<Link<Task>>,
    spare: Word,
    pub entries: Entries,
}

// The tests that kill processes read these from the file.
#[cfg(not(loom))]
const _: () = {
    use std::mem::offset_of;
    assert!(offset_of!(Header, growth) == 64 && offset_of!(Fixed, partitions) == 2048);
    assert!(offset_of!(Fixed, journals) == 529_408);
};

records! {
    pub struct Fixed {
        pub header: Header,
        pub partitions: [Partition; LOCKS],
        pub seats: [Word; seated::WORDS],
        pub task_chunks: [Scratch<Link<Task>>; MOST_TASKS / TASK_CHUNK],
        pub vacant_tasks: [Word; MOST_TASKS.div_ceil(64)],
        pub life_chunks: [Scratch<Link<Life>>; MOST_LIVES / LIFE_CHUNK],
        pub vacant_lives: [Word; MOST_LIVES.div_ceil(64)],
        /// The last tasks to end, so that an error can still name them.
        pub dead_tasks: [DeadTask; sized(64, 1)],
        /// A bit for each slot whose task has no thread, and has news for its agent.
        pub news: [Word; MOST_TASKS.div_ceil(64)],
        pub areas: [Scratch<Link<Area>>; sized(1 << 10, 1)],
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
        /// The slots that have ever been used.
        pub task_slots: Scratch<usize>,
        pub life_slots: Scratch<usize>,
        /// A hash of the file's device and inode, by which a copy is known.
        pub home: Scratch<u64>,
        /// It stays 0. Linux wakes a sleeper on it when a member's thread dies.
        pub bell: Word,
        pub growth: Scratch<Growth>,
        quiet: [Word; sized(7, 0)],

        pub members_issued: Scratch<u64>,
        /// When anyone last looked through the lives, and when a sleeper did at its tick.
        pub last_patrol: Scratch<Nanos>,
        pub last_round: Scratch<Nanos>,
        /// How many threads were in long sleeps then.
        pub dozers: Scratch<usize>,
        /// Counts the lives that were probed in turn.
        pub probes: Scratch<u64>,
        /// The state of the random queues' generator.
        pub draws: Scratch<u64>,
        /// Counts the keys that were given serials.
        pub serials: Scratch<u64>,
        /// Counts the news for tasks without threads.
        pub news_sent: Scratch<u64>,
        pub deaths: Scratch<u64>,
        spare: [Word; sized(231, 0)],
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
        /// A task may have left its queues here without the lock.
        pub has_deserters: Scratch<bool>,
        pub blocks: FreeBlocks,
        /// Under a software interlock: `stamps` plus one, when someone last found the mutex stalled.
        pub stalled_at: Scratch<u64>,
        pub dead_readers: Journalled<Link<DeadReader>>,
        spare: [Word; sized(15, 0)],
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
