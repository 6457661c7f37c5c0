//! The keys that a task holds and that their own words cannot account for: those it shares, those
//! with a level, and recursive ones. Plain keys are not listed, which keeps them fast.
//!
//! The task writes its own list outside the interlock. Entries never move while others can look.

use crate::error::{Error, Result};
use crate::store::field::{Bits, Field, Link, Record, enum_bits, word_bits};
use crate::supervisor::queue::membership::WaitQueue;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::{Kernel, Place};
use crate::supervisor::task::table::{Caller, Task};

const INLINE: usize = 8;
const MOST_HOLDS: usize = 1024;

/// Whether a key's count of readers includes the task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reading {
    /// No: it holds the key alone, or does not hold it yet.
    No,
    /// It is about to change the count, or has just done so.
    Perhaps,
    Yes,
}
enum_bits!(Reading: No, Perhaps, Yes);

/// A place and a [`Reading`] in one word, so that other tasks see them together. Zero is a gap.
#[derive(Clone, Copy)]
struct Entry(u64);
word_bits!(Entry);

impl Entry {
    const READING: u64 = 3;

    fn new(place: Place, reading: Reading) -> Self {
        Self(place.to_bits() | reading.to_bits())
    }
}

/// What only the holder itself needs to know.
#[derive(Clone, Copy)]
pub struct Terms {
    pub level: u16,
    pub labelled: bool,
    /// How many times it has locked the key again.
    pub repeats: u32,
}

impl Bits for Terms {
    fn from_bits(bits: u64) -> Self {
        let (level, labelled, repeats) = (bits as u16, bits >> 16 & 1 != 0, (bits >> 32) as u32);
        Self { level, labelled, repeats }
    }
    fn to_bits(self) -> u64 {
        u64::from(self.level) | u64::from(self.labelled) << 16 | u64::from(self.repeats) << 32
    }
}

#[repr(C)]
pub struct Hold {
    entry: Field<Entry>,
    pub terms: Field<Terms>,
    /// The serial of the key that it reads. A key that was never released may be gone, and another
    /// be in its place.
    serial: Field<u32>,
    /// For a search: the next waiting reader of the same key.
    pub next_reader: Field<ReaderLink>,
}

/// A task and one of its holds, or none.
#[derive(Clone, Copy)]
pub struct ReaderLink {
    pub task: Link<Task>,
    pub hold: Link<Hold>,
}

impl ReaderLink {
    pub const NONE: Self = Self { task: Link::NONE, hold: Link::NONE };
}

impl Bits for ReaderLink {
    fn from_bits(bits: u64) -> Self {
        Self { task: Link::from_bits(bits >> 32), hold: Link::from_bits(bits & 0xffff_ffff) }
    }
    fn to_bits(self) -> u64 {
        self.task.to_bits() << 32 | self.hold.to_bits()
    }
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Hold {}

impl Hold {
    #[inline]
    pub fn read(&self) -> (Place, Reading) {
        let Entry(bits) = self.entry.load_acquire();
        (Place::from_bits(bits & !Entry::READING), Reading::from_bits(bits & Entry::READING))
    }

    #[inline]
    pub fn place(&self) -> Place {
        self.read().0
    }

    /// What it says of the key that has this place and serial.
    #[inline]
    pub fn reading_of(&self, place: Place, serial: u32) -> Reading {
        let (own_place, reading) = self.read();
        if own_place == place && self.serial.get() == serial { reading } else { Reading::No }
    }

    #[inline]
    pub fn serial(&self) -> u32 {
        self.serial.get()
    }

    /// Call before the entry says that the task may be reading.
    #[inline]
    pub fn note_serial(&self, serial: u32) {
        self.serial.store_relaxed(serial);
    }

    #[inline]
    fn is_gap(&self) -> bool {
        self.entry.get().0 == 0
    }

    #[inline]
    fn fill(&self, place: Place, terms: Terms, reading: Reading) {
        self.terms.store_relaxed(terms);
        self.mark_at(place, reading);
    }

    /// For the holder, outside the interlock.
    #[inline]
    pub fn mark(&self, reading: Reading) {
        self.mark_at(self.place(), reading);
    }

    /// The same, for a holder that has its place at hand.
    #[inline]
    pub fn mark_at(&self, place: Place, reading: Reading) {
        self.entry.store_release(Entry::new(place, reading));
    }

    /// For a section that changes the key's count too.
    pub fn set(&self, section: &Section<'_>, reading: Reading) {
        section.set(&self.entry, Entry::new(self.place(), reading));
    }
}

#[repr(C)]
pub struct Holds {
    /// Entries from here on are unused.
    length: Field<usize>,
    /// Replaces `inline` once that has overflowed.
    spill: Field<Link<Hold>>,
    inline: [Hold; INLINE],
}

impl Holds {
    /// As [`Caller::add_hold`], if that is simple: the list is short, and has neither this key nor
    /// a level that forbids it.
    #[inline(always)]
    pub fn push(&self, place: Place, serial: u32, terms: Terms, reading: Reading) -> Option<&Hold> {
        let length = self.length.get();
        let hold = self.inline.get(length).filter(|_| self.spill.get().is_none())?;
        let allows = |held: &Hold| {
            held.place() != place && (terms.level == 0 || held.terms.get().level < terms.level)
        };
        (length == 0 || self.inline[..length].iter().all(allows)).then(|| {
            hold.note_serial(serial);
            hold.fill(place, terms, reading);
            self.length.store_release(length + 1);
            hold
        })
    }

    /// The last entry of a short list, if it says this of a key that the task has locked once.
    #[inline(always)]
    pub fn newest(&self, place: Place, reading: Reading) -> Option<&Hold> {
        let hold = self.inline.get(self.length.get().wrapping_sub(1))?;
        let matches = hold.entry.get().0 == Entry::new(place, reading).0;
        (matches && hold.terms.get().repeats == 0 && self.spill.get().is_none()).then_some(hold)
    }

    /// Removes what `push` or `newest` gave.
    #[inline(always)]
    pub fn pop(&self, newest: &Hold) {
        let length = self.length.get();
        newest.entry.store_release(Entry(0));
        self.length.store_release(length - 1);
    }

    /// For a copy of a kernel: drops a link that leads nowhere.
    pub fn mend(&self, arena: &crate::store::arena::Arena) {
        if !arena.holds_words(self.spill.get().index(), MOST_HOLDS * Hold::WORDS) {
            self.spill.store_relaxed(Link::NONE);
        }
    }
}

impl Kernel {
    #[inline]
    fn hold_space<'k>(&'k self, task: &'k Task) -> &'k [Hold] {
        match task.holds.spill.get() {
            spill if spill.is_none() => &task.holds.inline,
            spill => self.arena.run(spill.index(), MOST_HOLDS),
        }
    }

    #[inline]
    pub fn holds<'k>(&'k self, task: &'k Task) -> impl Iterator<Item = &'k Hold> {
        let used = self.hold_space(task).iter().take(task.holds.length.load_acquire());
        used.filter(|hold| !hold.is_gap())
    }

    #[inline]
    pub fn hold<'k>(&'k self, task: &'k Task, place: Place) -> Option<&'k Hold> {
        self.holds(task).find(|hold| hold.place() == place)
    }
}

impl<'k> Caller<'k> {
    /// Lists a key that the task is about to take.
    #[inline]
    pub fn add_hold(&self, place: Place, terms: Terms) -> Result<&'k Hold> {
        let length = self.task.holds.length.get();
        let mut space = self.kernel.hold_space(self.task);
        let index = space[..length].iter().position(Hold::is_gap).unwrap_or(length);
        if index == space.len() {
            space = self.spill_holds()?;
        }
        let hold = &space[index];
        hold.fill(place, terms, Reading::No);
        self.task.holds.length.store_release(length.max(index + 1));
        Ok(hold)
    }

    #[inline]
    pub fn remove_hold(&self, hold: &Hold) {
        hold.entry.store_release(Entry(0));
        let used = &self.kernel.hold_space(self.task)[..self.task.holds.length.get()];
        let last = used.iter().rposition(|hold| !hold.is_gap());
        self.task.holds.length.store_release(last.map_or(0, |last| last + 1));
    }

    #[cold]
    fn spill_holds(&self) -> Result<&'k [Hold]> {
        let holds = &self.task.holds;
        if !holds.spill.get().is_none() {
            return Err(Error::limit(
                "a task can hold at most 1,024 keys that are shared, recursive or have a level",
            ));
        }
        let section = self.enter();
        let block = section.arena().allocate(&section, MOST_HOLDS * Hold::WORDS)?;
        let space: &[Hold] = section.arena().run(block, MOST_HOLDS);
        for (to, from) in space.iter().zip(&holds.inline) {
            section.set(&to.entry, from.entry.get());
            section.set(&to.terms, from.terms.get());
            section.set(&to.serial, from.serial.get());
        }
        section.set(&holds.spill, Link::at(block));
        Ok(space)
    }
}

impl<'k> Section<'k> {
    /// The queue of the key that the task reads by this hold, if it has one.
    pub fn queue_read_by(&self, task: &Task, hold: &Hold) -> Option<&'k WaitQueue> {
        let (place, Reading::Yes) = hold.read() else { return None };
        self.queue_for(task, place).filter(|queue| queue.read_as.get() == hold.serial.get())
    }

    /// The tasks that are known to hold a key. Finding readers takes a look at every task.
    pub fn holders(&self, queue: &WaitQueue) -> impl Iterator<Item = &'k Task> + use<'k> {
        let (kernel, place, home) = (self.kernel, queue.place.get(), queue.home());
        let serial = queue.read_as.get();
        let reads = move |task: &&Task| {
            place.home(task.member.get()) == home
                && kernel.holds(task).any(|hold| hold.reading_of(place, serial) == Reading::Yes)
        };
        let readers = queue.has_readers().then(|| kernel.tasks().filter(reads));
        self.arena().follow(&queue.holder).into_iter().chain(readers.into_iter().flatten())
    }

    /// A number for a key, which is not 0 and not that of any of the last 2^32 - 2 keys to get one.
    pub fn new_serial(&self) -> u32 {
        let serials = &self.header().serials;
        serials.store_relaxed(serials.get().wrapping_add(1).max(1));
        serials.get()
    }

    /// Empties the list of a task that has ended.
    pub fn clear_holds(&self, task: &Task) {
        let spill = task.holds.spill.get();
        if !spill.is_none() {
            self.arena().free(self, spill.index(), MOST_HOLDS * Hold::WORDS);
            self.set(&task.holds.spill, Link::NONE);
        }
        self.set(&task.holds.length, 0);
    }
}
