//! The first record of a kernel's memory: the roots of everything else in it.

use crate::store::arena::SIZE_CLASSES;
use crate::store::field::{Field, Link, Record};
use crate::store::labels::DeadTask;
use crate::supervisor::task::table::Task;
use crate::system::atomic::{MODELLED, Word};
use crate::system::clock::Nanos;

#[repr(C)]
pub struct Header {
    // A cache line of words that seldom change. The first two are the same in every version.
    pub magic: Field<u64>,
    pub version: Field<u64>,
    pub interlock: Field<u64>,
    /// Counts the tasks that died as readers. Every reader looks at it.
    pub reader_deaths: Field<u64>,
    /// The task slots that have ever been used.
    pub task_slots: Field<usize>,
    pub members_issued: Field<u64>,
    /// The places on the roll of members that have ever been used.
    pub member_table_length: Field<usize>,
    pub last_reaping: Field<Nanos>,

    // A cache line that every section takes.
    pub lock: Word,
    /// A section of a shared kernel has begun and not ended.
    pub entered: Field<bool>,
    pub journal_length: Field<usize>,
    /// The source of marks that no earlier walk has left on a record.
    pub stamps: Field<u64>,
    pub free_blocks: [Field<usize>; SIZE_CLASSES],

    /// The state of the random queues' generator.
    pub draws: Field<u64>,
    pub free_tasks: Field<Link<Task>>,
    pub heap_used: Field<usize>,
    /// The most that `heap_used` has been, even before a roll-back. The heap is zero beyond it.
    pub heap_touched: Field<usize>,
    pub deaths: Field<usize>,
    /// When it changes, every waiter of a shared kernel looks for itself at its next tick.
    pub alarms: Field<u64>,
    /// The last serial that a key was given.
    pub serials: Field<u32>,
    spare: [Field<u64>; if MODELLED { 0 } else { 32 }],
    /// The last tasks to end, so that an error can still name them.
    pub dead_tasks: [DeadTask; if MODELLED { 1 } else { 64 }],
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Header {}
