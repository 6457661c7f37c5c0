//! Kernel memory for loom, whose atomics have to be made one by one: a single small piece.

use super::atomic::Word;
use super::file::KernelFile;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;

pub const PIECE: usize = 1024;
pub const MOST_IN_FILE: usize = 1;

pub enum Backing {
    Private,
}

pub struct Pieces(Box<[Word]>);

pub struct Run;

impl Run {
    pub fn populate(&self) -> bool {
        true
    }
}

impl Pieces {
    pub fn new(_: Backing) -> io::Result<Self> {
        Ok(Self((0..PIECE).map(|_| Word::new(0)).collect()))
    }

    pub fn file(&self) -> Option<&KernelFile> {
        None
    }

    pub fn is_copy(&self) -> bool {
        false
    }

    pub fn most(&self) -> usize {
        1
    }

    pub fn word(&self, index: usize) -> Option<NonNull<Word>> {
        self.0.get(index..).map(|rest| NonNull::from(rest).cast())
    }

    pub fn index_of_record(&self, record: *const Word) -> usize {
        (record.addr() - self.0.as_ptr().addr()) / size_of::<Word>()
    }

    pub fn common_offset(&self, _address: usize) -> Option<usize> {
        None
    }

    pub fn map(&self, _pieces: Range<usize>) -> io::Result<Run> {
        Ok(Run)
    }

    pub fn install(&self, _: Run) {}
}
