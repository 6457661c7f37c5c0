//! Surviving a process that is killed inside the interlock of a shared kernel.
//!
//! Before a section changes a word it writes down the old value, and at each commit it forgets what
//! it wrote. The next section undoes what a dead one left, so the tables are always as some commit
//! had them. No task acts on a change before its commit: words thaw and tasks hear only afterwards.

use crate::store::arena::Arena;
use crate::store::field::{Field, Record};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::{News, Outcome};
use crate::system::atomic::{Relaxed, Word};
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

#[repr(C)]
pub struct Entry {
    index: Field<usize>,
    old: Field<u64>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Entry {}

/// A kill stops a thread between two instructions, and all that it stored before then arrives. So
/// only the compiler must keep these stores in order.
#[inline(always)]
fn in_this_order() {
    compiler_fence(SeqCst);
}

impl Arena {
    /// Empty in a private kernel.
    #[inline]
    pub fn journal(&self) -> &[Entry] {
        self.run(self.layout.journal(), self.layout.journal_entries)
    }

    /// Undoes what was not committed. Killed halfway, it can simply be run again.
    pub fn roll_back(&self) {
        let length = &self.header().journal_length;
        for entry in self.journal().iter().take(length.get()).rev() {
            if self.holds_words(entry.index.get(), 1) {
                self.at::<Field<u64>>(entry.index.get()).store_relaxed(entry.old.get());
            }
        }
        in_this_order();
        length.store_relaxed(0);
    }
}

impl Section<'_> {
    /// A word outside the arena belongs to this process, and dies with it.
    #[inline]
    pub fn write_down(&self, word: &Word) {
        if let Some(index) = self.arena().index_of(std::ptr::from_ref(word).addr()) {
            let length = &self.header().journal_length;
            let (entry, next) = (&self.journal[length.get()], length.get() + 1);
            entry.index.store_relaxed(index);
            entry.old.store_relaxed(word.load(Relaxed));
            in_this_order();
            length.store_relaxed(next);
            in_this_order();
        }
    }

    /// Says that the tables are consistent here.
    #[inline]
    pub fn commit(&self) {
        if !self.journal.is_empty() {
            in_this_order();
            self.header().journal_length.store_relaxed(0);
            in_this_order();
        }
    }

    /// Marks the kernel as entered, and clears up if the last section never ended.
    #[inline]
    pub fn open_journal(&self) {
        if self.header().entered.get() {
            self.recover();
        }
        self.header().entered.store_relaxed(true);
        in_this_order();
    }

    #[inline]
    pub fn close_journal(&self) {
        in_this_order();
        self.header().entered.store_relaxed(false);
    }

    /// What was committed may have left waiters that could go on, and some that were not told.
    #[cold]
    fn recover(&self) {
        self.arena().roll_back();
        for task in self.kernel.tasks() {
            if task.outcome.get() == Outcome::Open {
                self.make_ready(task);
            } else if !task.requests.get().is_none() {
                self.conclude(task, task.outcome.get());
            }
            self.reconsider(task);
            task.agency.forget_news();
            if task.news.get() != News::Over || task.agency.has_agent() {
                self.nudge(task);
            }
        }
        // Each queue is left to its own waiters, who know its rule.
        self.settle(|_| {});
    }
}
