//! A stay inside the interlock. Every change to the kernel's tables is made through one.
//!
//! An object's word has a *frozen* bit. While it is set the fast paths leave the word alone, so a
//! section freezes a word, treats it like any other guarded field, and thaws it if nobody waits.
//! A frozen word with no waiters is legal: the next call finds no queue, and thaws it.

use crate::interlock::Pass;
use crate::store::arena::Arena;
use crate::store::field::{Bits, Field, Link};
use crate::store::header::Header;
use crate::store::journal::Entry;
use crate::supervisor::graph::inheritance;
use crate::supervisor::queue::membership::WaitQueue;
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::table::Task;
use crate::system::atomic::{AcqRel, Acquire};
use std::cell::Cell;

/// The bit of an object's word that sends every call on it through the interlock.
pub const FROZEN: u64 = 1;

/// How many wake-ups are put off until the interlock is free. More are made inside it.
const LATE_WAKES: usize = 16;

pub struct Section<'k> {
    pub kernel: &'k Kernel,
    /// Tasks to tell about a grant or a nudge. None of them hears before the section ends, since
    /// one that did could free an object that the section still uses.
    to_tell: Cell<Link<Task>>,
    /// Queues whose waiters may be able to go on.
    pub unsettled: Cell<Link<WaitQueue>>,
    /// Tasks whose inherited priorities may have changed.
    pub to_reconsider: Cell<Link<Task>>,
    /// Marks the records on those lists.
    pub stamp: u64,
    /// The calling task, if Linux is to run it at a lower priority after the section.
    pub to_lower: Cell<Option<&'k Task>>,
    /// Empty in a private kernel.
    pub journal: &'k [Entry],
    pub pass: Option<Pass<'k>>,
}

impl Kernel {
    pub fn enter(&self) -> Section<'_> {
        let mut section = Section {
            kernel: self,
            to_tell: Cell::new(Link::NONE),
            unsettled: Cell::new(Link::NONE),
            to_reconsider: Cell::new(Link::NONE),
            stamp: 0,
            journal: if self.arena.is_shared() { self.arena.journal() } else { &[] },
            to_lower: Cell::new(None),
            pass: Some(self.gate().enter(self.seat())),
        };
        section.stamp = section.new_stamp();
        if !section.journal.is_empty() {
            section.open_journal();
        }
        section
    }
}

impl<'k> Section<'k> {
    #[inline]
    pub fn arena(&self) -> &'k Arena {
        &self.kernel.arena
    }

    #[inline]
    pub fn header(&self) -> &'k Header {
        self.arena().header()
    }

    /// A mark that no record bears yet.
    pub fn new_stamp(&self) -> u64 {
        let stamp = self.header().stamps.get() + 1;
        self.header().stamps.store_relaxed(stamp);
        stamp
    }

    /// Writes a guarded field, or the word of a frozen object.
    #[inline]
    pub fn set<T: Bits>(&self, field: &Field<T>, value: T) {
        if !self.journal.is_empty() {
            self.write_down(&field.0);
        }
        field.store_relaxed(value);
    }

    /// As `set`, unless the field has that value already. True if it had not.
    #[inline]
    pub fn update<T: Bits>(&self, field: &Field<T>, value: T) -> bool {
        let differs = field.get().to_bits() != value.to_bits();
        if differs {
            self.set(field, value);
        }
        differs
    }

    /// Takes an object's word from the fast paths, and returns it.
    pub fn freeze<T: Bits>(&self, word: &Field<T>) -> T {
        // Acquire pairs with the Release of the last fast path to change the word.
        let mut bits = word.0.load(Acquire);
        if !self.kernel.is_native() {
            word.store_relaxed(T::from_bits(bits | FROZEN));
        } else if bits & FROZEN == 0 {
            bits = word.0.fetch_or(FROZEN, AcqRel);
        }
        T::from_bits(bits | FROZEN)
    }

    /// Commits, and gives the word back to the fast paths. The object may be freed from here on,
    /// unless a task still waits for it.
    pub fn thaw<T: Bits>(&self, word: &Field<T>) {
        self.commit();
        word.store_release(T::from_bits(word.get().to_bits() & !FROZEN));
    }

    /// The task that was nudged last.
    pub fn last_told(&self) -> Option<&'k Task> {
        let link = self.to_tell.get();
        (!link.is_none()).then(|| self.arena().at(link.index()))
    }

    /// Has the task look at its record when the section ends.
    pub fn nudge(&self, task: &Task) {
        if task.told_by.get() != self.stamp {
            task.told_by.store_relaxed(self.stamp);
            task.next_to_tell.store_relaxed(self.to_tell.replace(self.arena().link(task)));
        }
    }
}

impl Drop for Section<'_> {
    fn drop(&mut self) {
        self.pass_on_priorities();
        self.commit();
        let mut late: [Option<&Task>; LATE_WAKES] = [None; LATE_WAKES];
        let mut free_slots = late.iter_mut();
        let mut next = self.to_tell.get();
        while !next.is_none() {
            let task: &Task = self.arena().at(next.index());
            next = task.next_to_tell.get();
            task.news.store_release(task.outcome.get().as_news());
            let task = self.pass_news(task);
            if task.parker.unpark() {
                match free_slots.next() {
                    Some(slot) => *slot = Some(task),
                    None => task.parker.wake(self.kernel.has_global_futex(task)),
                }
            }
        }
        self.close_journal();
        self.pass = None;
        // Task records are never unmapped, so the worst that a late wake can be is spurious.
        for task in late.into_iter().map_while(|task| task) {
            task.parker.wake(self.kernel.has_global_futex(task));
        }
        if let Some(task) = self.to_lower.get() {
            inheritance::lower(task);
        }
    }
}
