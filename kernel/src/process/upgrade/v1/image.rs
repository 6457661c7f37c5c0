//! The words of a version 1 file, as its last commit had them.
//!
//! Nothing in the file is trusted, and nothing is written to it. A read that makes no sense gives
//! nothing and is noted as a flaw: a report does without that part, and an upgrade stops.

use super::{header, table, task};
use crate::error::{Error, Result};
use crate::interlock::Interlock;
use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub(super) const LONGEST_NAME: usize = 255;

pub struct Image<'f> {
    file: &'f File,
    path: &'f Path,
    /// The words that differ from the file's, by position.
    pub(super) changes: BTreeMap<usize, u64>,
    pub(super) header: [u64; header::WORDS],
    pub(super) interlock: Interlock,
    flaw: OnceCell<Error>,
}

/// A record and its position.
pub(super) type Found<const WORDS: usize> = (usize, [u64; WORDS]);

/// A count or a position. One that is too large for this machine is too large for any table.
pub(super) fn size(word: u64) -> usize {
    usize::try_from(word).unwrap_or(usize::MAX)
}

impl<'f> Image<'f> {
    /// The file, with what a section left uncommitted undone.
    pub fn committed(file: &'f File, path: &'f Path) -> Result<Self> {
        let mut image = Self::as_it_is(file, path)?;
        let (journal, room) = table::JOURNAL;
        let length = size(image.header[header::JOURNAL_LENGTH]);
        if length > room {
            image.damaged("its journal is too long");
        }
        for &[position, old] in image.words(journal, 2 * length.min(room)).as_chunks().0 {
            if !(header::TASK_SLOTS..table::HEAP.0 + table::HEAP.1).contains(&size(position)) {
                image.damaged("its journal makes no sense");
                continue;
            }
            image.changes.entry(size(position)).or_insert(old);
        }
        image.read_header().map(|()| image)
    }

    /// The file, with its header and length checked.
    pub fn as_it_is(file: &'f File, path: &'f Path) -> Result<Self> {
        let mut image = Self {
            file,
            path,
            changes: BTreeMap::new(),
            header: [0; header::WORDS],
            interlock: Interlock::Native,
            flaw: OnceCell::new(),
        };
        image.read_header().map(|()| image)
    }

    fn read_header(&mut self) -> Result<()> {
        let mut words = [0; header::WORDS];
        self.try_read(0, &mut words)?;
        self.header = words;
        // The word is the first eight bytes of the interlock's name.
        let code = words[header::INTERLOCK].to_ne_bytes();
        let is_named =
            |interlock: &Interlock| interlock.name().bytes().chain([0; 8]).take(8).eq(code);
        let plausible = size(words[header::TASK_SLOTS]) <= table::TASKS.1
            && size(words[header::HEAP_USED]) <= table::HEAP.1;
        self.interlock = Interlock::all()
            .find(is_named)
            .filter(|_| plausible)
            .ok_or_else(|| self.refusal("is damaged: its header makes no sense"))?;
        self.try_read(self.end().next_multiple_of(table::STEP) - 1, &mut [0])
    }

    pub fn interlock(&self) -> Interlock {
        self.interlock
    }

    /// Where what the heap has given out ends.
    fn end(&self) -> usize {
        table::HEAP.0 + size(self.header[header::HEAP_USED])
    }

    fn refusal(&self, why: &str) -> Error {
        Error::invalid(format!("the file {:?} {why}", self.path))
    }

    pub(super) fn damaged(&self, why: &str) {
        self.flaw.get_or_init(|| self.refusal(&format!("is damaged: {why}")));
    }

    /// Fails with the first flaw that a read has met.
    pub(super) fn check(&self) -> Result<()> {
        self.flaw.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn try_read(&self, position: usize, words: &mut [u64]) -> Result<()> {
        let mut bytes = vec![0; size_of_val(words)];
        self.file.read_exact_at(&mut bytes, position as u64 * 8).map_err(|error| {
            if error.kind() == io::ErrorKind::UnexpectedEof {
                return self.refusal("is truncated");
            }
            Error::system(format_args!("cannot read the kernel {:?}", self.path), &error)
        })?;
        for (word, &bytes) in words.iter_mut().zip(bytes.as_chunks().0) {
            *word = u64::from_ne_bytes(bytes);
        }
        for (&changed, &word) in self.changes.range(position..position + words.len()) {
            words[changed - position] = word;
        }
        Ok(())
    }

    /// They are zero if they cannot be read.
    pub(super) fn words(&self, position: usize, count: usize) -> Vec<u64> {
        let mut words = vec![0; count];
        if let Err(error) = self.try_read(position, &mut words) {
            self.flaw.get_or_init(|| error);
        }
        words
    }

    pub(super) fn is_in_heap(&self, position: usize, count: usize) -> bool {
        position >= table::HEAP.0 && position.saturating_add(count) <= self.end()
    }

    /// The `count` words in the heap that a link leads to. The link 0 leads to none.
    pub(super) fn follow(&self, link: u64, count: usize) -> Option<Vec<u64>> {
        let is_sound = self.is_in_heap(size(link), count);
        if link != 0 && !is_sound {
            self.damaged("a link leads out of its heap");
        }
        is_sound.then(|| self.words(size(link), count))
    }

    pub(super) fn record<const WORDS: usize>(&self, link: u64) -> Option<Found<WORDS>> {
        Some((size(link), self.follow(link, WORDS)?.try_into().ok()?))
    }

    /// The records on the lists that start at `heads` and go on through the word `next`. A list ends
    /// at the first record that is not `wanted`.
    pub(super) fn lists<const WORDS: usize>(
        &self,
        heads: &[u64],
        next: usize,
        wanted: impl Fn(&[u64; WORDS]) -> bool,
    ) -> Vec<Found<WORDS>> {
        let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
        for mut link in heads.iter().copied() {
            while let Some((position, record)) = self.record(link).filter(|found| wanted(&found.1))
            {
                if !seen.insert(position) {
                    self.damaged("a list has the same record twice");
                    break;
                }
                link = record[next];
                found.push((position, record));
            }
        }
        found
    }

    /// A text is its length in bytes, and then the bytes, the first at the low end of each word.
    pub(super) fn text(&self, link: u64, longest: usize) -> Option<Vec<u8>> {
        let (_, [length]) = self.record(link)?;
        if size(length) > longest {
            self.damaged("a name is too long");
            return None;
        }
        let words = self.follow(link, 1 + size(length).div_ceil(8))?;
        Some(words[1..].iter().flat_map(|word| word.to_le_bytes()).take(size(length)).collect())
    }

    /// Every task slot that has been used, free ones too.
    pub(super) fn slots(&self) -> Vec<Found<{ task::WORDS }>> {
        let (first, used) = (table::TASKS.0, size(self.header[header::TASK_SLOTS]));
        let words = self.words(first, used * task::WORDS);
        (first..).step_by(task::WORDS).zip(words.as_chunks().0.iter().copied()).collect()
    }
}
