//! Reads a kernel's file of format version 1. It has its own figures for where everything lies, and
//! uses none of the kernel's records, so a change to those is no change here.

mod contents;
mod image;
mod report;

pub use image::Image;
pub use report::report;

pub const VERSION: u64 = 1;

/// The bit of a place that makes it an offset into the file, in bytes.
const COMMON: u64 = 1 << 63;

fn common_offset(place: u64) -> Option<usize> {
    (place & COMMON != 0).then(|| usize::try_from(place & !COMMON).unwrap_or(usize::MAX))
}

/// Where the tables start and how many entries each has. All positions count words.
mod table {
    pub const DEAD_TASKS: (usize, usize) = (64, 64);
    pub const MEMBERS: (usize, usize) = (1_280, 1 << 10);
    pub const JOURNAL: (usize, usize) = (2_304, 1 << 15);
    pub const LABELS: (usize, usize) = (71_936, 1 << 14);
    pub const AREAS: (usize, usize) = (88_320, 1 << 10);
    pub const TASKS: (usize, usize) = (221_184, 1 << 14);
    pub const HEAP: (usize, usize) = (1_269_760, 128 << 20);
    /// The file's length is a multiple of this.
    pub const STEP: usize = 1 << 13;
}

mod header {
    pub const INTERLOCK: usize = 2;
    pub const READER_DEATHS: usize = 3;
    pub const TASK_SLOTS: usize = 4;
    pub const ENTERED: usize = 9;
    pub const JOURNAL_LENGTH: usize = 10;
    pub const STAMPS: usize = 11;
    pub const DRAWS: usize = 24;
    pub const HEAP_USED: usize = 26;
    pub const DEATHS: usize = 28;
    pub const WORDS: usize = 29;
}

mod task {
    pub const REQUESTS: usize = 7;
    pub const SINCE: usize = 8;
    pub const CONTESTED: usize = 9;
    pub const AGENT: usize = 13;
    pub const ID: usize = 16;
    pub const GENERATION: usize = 17;
    pub const THREAD: usize = 19;
    pub const NAME: usize = 20;
    pub const PRIORITY: usize = 21;
    pub const EFFECTIVE_PRIORITY: usize = 22;
    pub const MEMBER: usize = 33;
    pub const PROCESS: usize = 34;
    pub const RESOURCES: usize = 35;
    pub const ECB_COUNT: usize = 40;
    pub const ECBS_NEEDED: usize = 41;
    pub const ECBS: std::ops::Range<usize> = 42..46;
    pub const HOLD_COUNT: usize = 46;
    /// Links to room for `MOST_HOLDS`, which replaces `HOLDS`. A hold is two words.
    pub const SPILL: usize = 47;
    pub const HOLDS: std::ops::Range<usize> = 48..64;
    pub const MOST_HOLDS: usize = 1024;
    pub const WORDS: usize = 64;
}

mod queue {
    pub const PLACE: usize = 1;
    pub const KIND: usize = 2;
    pub const TITLE: usize = 3;
    pub const HOLDER: usize = 6;
    pub const NEXT_CONTESTED: usize = 7;
    pub const HAS_READERS: usize = 8;
    pub const WORDS: usize = 14;
}

mod request {
    pub const SIBLING: usize = 0;
    pub const TASK: usize = 1;
    pub const QUEUE: usize = 2;
    /// A mode, or a semaphore step's delta.
    pub const WANT: usize = 3;
    pub const BOUND: usize = 4;
    pub const PRIORITY: usize = 9;
    pub const ARRIVAL: usize = 10;
    pub const GRANTED: usize = 11;
    pub const WORDS: usize = 14;
}

mod label {
    pub const NEXT: usize = 0;
    pub const PLACE: usize = 1;
    pub const NAME: usize = 2;
    pub const WAITS: usize = 3;
    pub const TOTAL_WAIT: usize = 4;
    pub const LONGEST_WAIT: usize = 5;
    pub const WORDS: usize = 6;
}

/// The line before an area's own words.
mod area {
    pub const NEXT: usize = 0;
    pub const NAME: usize = 1;
    pub const BYTES: usize = 2;
    pub const WORDS: usize = 8;
}
