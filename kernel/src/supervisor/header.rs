//! The first record of a kernel's memory: the roots of everything else in it.

use super::arena::SIZE_CLASSES;
use super::names::Obituary;
use super::record::{Field, Link, Record};
use super::task::Task;
use crate::interlock::native::NativeLock;

#[repr(C)]
pub struct Header {
    /// Counts the tasks that died as readers. Every reader looks at it, so it shares its cache
    /// line only with words that seldom change.
    pub reader_deaths: Field<u64>,
    /// The task slots that have ever been used.
    pub task_slots: Field<usize>,
    pub free_tasks: Field<Link<Task>>,
    pub heap_used: Field<usize>,
    pub deaths: Field<usize>,
    spare: [Field<u64>; 3],

    pub lock: NativeLock,
    /// The source of marks that no earlier walk has left on a record.
    pub stamps: Field<u64>,
    /// The state of the random queues' generator.
    pub draws: Field<u64>,
    pub free_blocks: [Field<usize>; SIZE_CLASSES],
    /// The last tasks to end, so that an error can still name them.
    pub obituaries: [Obituary; if crate::system::atomic::MODELLED { 1 } else { 64 }],
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Header {}
