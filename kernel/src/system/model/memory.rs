//! Kernel memory for loom, whose atomics have to be made one by one.

use super::atomic::Word;
use std::io;
use std::ops::Range;

pub struct Mapping(Box<[Word]>);

pub fn address_space() -> usize {
    usize::MAX
}

impl Mapping {
    pub fn private(words: usize) -> io::Result<Self> {
        Ok(Self((0..words).map(|_| Word::new(0)).collect()))
    }

    pub fn words(&self) -> &[Word] {
        &self.0
    }

    pub fn file(&self) -> Option<&super::file::KernelFile> {
        None
    }

    pub fn provide(&self, _words: Range<usize>) -> io::Result<()> {
        Ok(())
    }
}
