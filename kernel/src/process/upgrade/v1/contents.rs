//! What outlasts the members of a version 1 kernel.

use super::image::{Image, LONGEST_NAME, size};
use super::{area, common_offset, header, label, table, task};
use crate::error::Result;
use crate::process::upgrade::contents::{Area, Contents, Deceased, Label, locate};
use std::collections::BTreeSet;

/// An id is a generation, a slot of 16 bits and four zero bits.
const SLOT_SHIFT: u32 = 4;
const GENERATION_SHIFT: u32 = 20;

type Task = [u64; task::WORDS];

impl Image<'_> {
    /// Takes every task for dead, and fails if the file is damaged.
    pub fn contents(&mut self) -> Result<Contents> {
        let (areas, slots) = (self.areas(), self.slots());
        let mut unretired = Vec::new();
        for (slot, (_, record)) in (0..).zip(&slots) {
            let (id, generation) = (record[task::ID], record[task::GENERATION]);
            if generation >= u64::MAX >> GENERATION_SHIFT
                || id != 0 && id != generation << GENERATION_SHIFT | slot << SLOT_SHIFT
            {
                self.damaged("its table of tasks makes no sense");
            } else if id != 0 {
                unretired.push(record);
                self.erase_marks(record, &areas);
            }
        }
        let contents = Contents {
            interlock: self.interlock,
            draws: self.header[header::DRAWS],
            reader_deaths: self.header[header::READER_DEATHS],
            generations: slots.iter().map(|(_, record)| record[task::GENERATION]).collect(),
            dead: self.dead(unretired),
            labels: self.labels(),
            areas,
        };
        self.check().map(|()| contents)
    }

    /// Reads the words of an area, from this offset into the file on.
    pub fn read(&self, offset: usize, words: &mut [u64]) -> Result<()> {
        self.try_read(offset / 8, words)
    }

    /// In the order in which they lie.
    pub(super) fn areas(&self) -> Vec<Area> {
        let heads = self.words(table::AREAS.0, table::AREAS.1);
        let mut records = self.lists::<{ area::WORDS }>(&heads, area::NEXT, |_| true);
        records.sort_unstable();
        let (mut areas, mut names, mut free) = (Vec::new(), BTreeSet::new(), 0);
        for (position, record) in records {
            let name = self.text(record[area::NAME], LONGEST_NAME).unwrap_or_default();
            let (start, bytes) = (position + area::WORDS, size(record[area::BYTES]));
            if bytes == 0 || position < free || !self.is_in_heap(start, bytes.div_ceil(8)) {
                self.damaged("the size of a common area makes no sense");
            } else if name.is_empty() || !names.insert(name.clone()) {
                self.damaged("a common area has no name of its own");
            } else {
                free = start + bytes.div_ceil(8);
                areas.push(Area { name, offset: start * 8, bytes });
            }
        }
        areas
    }

    pub(super) fn labels(&self) -> Vec<Label> {
        let heads = self.words(table::LABELS.0, table::LABELS.1);
        let read = |(_, record): (usize, [u64; label::WORDS])| {
            let label = || {
                Some(Label {
                    offset: common_offset(record[label::PLACE])?,
                    name: self.text(record[label::NAME], LONGEST_NAME)?,
                    waits: record[label::WAITS],
                    total_wait: record[label::TOTAL_WAIT],
                    longest_wait: record[label::LONGEST_WAIT],
                })
            };
            label().or_else(|| {
                self.damaged("the name of an object makes no sense");
                None
            })
        };
        self.lists(&heads, label::NEXT, |_| true).into_iter().filter_map(read).collect()
    }

    /// The oldest of the dead first, and then these tasks in the order in which version 1 would retire
    /// them. A kernel remembers only the last deaths, so the order decides whom an error can name.
    fn dead(&self, mut unretired: Vec<&Task>) -> Vec<Deceased> {
        let members = self.words(table::MEMBERS.0, table::MEMBERS.1);
        unretired.sort_by_cached_key(|record| {
            let place = members.iter().position(|&member| member == record[task::MEMBER]);
            (place, record[task::AGENT] == 0)
        });
        let (first, count) = table::DEAD_TASKS;
        let mut ring: Vec<[u64; 3]> = self.words(first, 3 * count).as_chunks().0.to_vec();
        ring.rotate_left(size(self.header[header::DEATHS] % count as u64));
        let as_dead = |record: &Task| [task::ID, task::THREAD, task::NAME].map(|at| record[at]);
        ring.extend(unretired.into_iter().map(as_dead));
        ring.into_iter().filter(|&[id, ..]| id != 0).map(|dead| self.deceased(dead)).collect()
    }

    fn deceased(&self, [id, thread, name]: [u64; 3]) -> Deceased {
        Deceased { id, thread: thread as u32, name: self.text(name, LONGEST_NAME) }
    }

    /// Clears the common ECBs that the record lists. A mark on any other counts for nothing.
    fn erase_marks(&mut self, record: &Task, areas: &[Area]) {
        let mark = 0x8000_0000 | (record[task::ID] >> SLOT_SHIFT) as u32 & 0x3fff_ffff;
        let listed = record[task::ECBS].iter().take(size(record[task::ECB_COUNT]));
        for offset in listed.filter_map(|&place| common_offset(place)) {
            if locate(areas, offset).is_some() {
                let mut bytes = self.words(offset / 8, 1)[0].to_ne_bytes();
                let ecb = &mut bytes.as_chunks_mut().0[offset % 8 / 4];
                if *ecb == mark.to_ne_bytes() {
                    *ecb = [0; 4];
                    self.changes.insert(offset / 8, u64::from_ne_bytes(bytes));
                }
            }
        }
    }
}
