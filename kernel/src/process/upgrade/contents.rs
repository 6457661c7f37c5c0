//! What an upgrade carries from one file to the next, in terms that belong to no format.

use crate::interlock::Interlock;
use crate::system::clock::Nanos;

pub struct Contents {
    pub interlock: Interlock,
    /// The state of the random queues' generator.
    pub draws: u64,
    /// The count that the words of keys with readers are compared with.
    pub reader_deaths: u64,
    /// For each task slot, how many tasks have had it.
    pub generations: Vec<u64>,
    /// The tasks that an error may have to name, in the order of their deaths.
    pub dead: Vec<Deceased>,
    /// In the order of their offsets.
    pub areas: Vec<Area>,
    pub labels: Vec<Label>,
}

pub struct Deceased {
    pub id: u64,
    pub thread: u32,
    pub name: Option<Vec<u8>>,
}

pub struct Area {
    pub name: Vec<u8>,
    /// How many bytes into the old file it starts.
    pub offset: usize,
    pub bytes: usize,
}

pub struct Label {
    /// How many bytes into the old file its object lies.
    pub offset: usize,
    pub name: Vec<u8>,
    pub waits: u64,
    pub total_wait: Nanos,
    pub longest_wait: Nanos,
}

/// Which of the areas has this offset into the old file, and how far into the area that is.
pub fn locate(areas: &[Area], offset: usize) -> Option<(usize, usize)> {
    let index = areas.partition_point(|area| area.offset <= offset).checked_sub(1)?;
    let within = offset - areas[index].offset;
    (within < areas[index].bytes).then_some((index, within))
}
