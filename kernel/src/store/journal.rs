//! Surviving a thread that stops for good while it holds a lock: its process is killed, or forks
//! without it.
//!
//! Before a transaction changes a word it writes down the old value, and at each commit it forgets
//! what it wrote. Whoever takes the lock over undoes the rest, so the tables are always as some
//! commit had them. No task acts on a change before its commit: words thaw and tasks hear only
//! afterwards.
//!
//! A file's journals are for the file's words, by index. A process's own are for the words in its
//! own memory, by address, and only the child of a fork reads them.

use crate::store::arena::Arena;
use crate::store::field::{Bits, Exposed, Journalled, Link};
use crate::store::records::{Journal, Task, Ticket};
use crate::system::atomic::{AcqRel, Relaxed, Release, Word, guarded_store};
use std::ptr;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// A kill or a fork stops a thread between two instructions, and all that it stored before then
/// arrives. So only the compiler must keep these stores in order.
#[inline(always)]
fn in_this_order() {
    compiler_fence(SeqCst);
}

impl Journal {
    #[inline(always)]
    fn write_down(&self, name: usize, word: &Word) {
        let length = self.length.get();
        let entry = &self.entries[length];
        entry.word.store_relaxed(name);
        entry.old.store_relaxed(word.load(Relaxed));
        in_this_order();
        self.length.store_relaxed(length + 1);
        in_this_order();
    }

    #[inline(always)]
    fn clear(&self) {
        in_this_order();
        self.length.store_relaxed(0);
        if cfg!(debug_assertions) {
            self.has_freed.store_relaxed(false);
        }
        in_this_order();
    }

    /// Stopped halfway, it can simply be run again.
    fn roll_back<'a>(&self, find: impl Fn(usize) -> Option<&'a Word>) {
        if self.length.get() > 0 {
            for entry in self.entries.iter().take(self.length.get()).rev() {
                find(entry.word.get()).inspect(|word| word.store(entry.old.get(), Relaxed));
            }
            self.clear();
        }
    }

    /// Undoes what was not committed in this process's own memory.
    ///
    /// # Safety
    ///
    /// The transaction will never go on, and nothing that it used has been freed since it stopped.
    pub unsafe fn roll_back_own(&self) {
        // SAFETY: by the caller's promise; `set` exposed the address.
        self.roll_back(|address| unsafe { ptr::with_exposed_provenance::<Word>(address).as_ref() });
    }
}

impl Arena {
    /// Undoes what the holder of `lock` has not committed in a file, or in a copy of one.
    pub fn roll_back(&self, lock: usize) {
        let Some(journal) = self.journal(lock) else { return };
        let pivot = Some(journal.pivot.get()).filter(|link| !link.is_none());
        match pivot.and_then(|link| self.checked_at::<Task>(link.index())) {
            Some(task) if task.ticket.get() == Ticket::Granted => journal.clear(),
            _ => journal.roll_back(|index| self.checked_at(index)),
        }
        journal.pivot.store_relaxed(Link::NONE);
    }
}

/// The right to change what some locks guard.
#[derive(Clone, Copy)]
pub struct Transaction<'k> {
    /// Where the records are that it changes.
    pub arena: &'k Arena,
    file: Option<&'k Journal>,
    own: Option<&'k Journal>,
}

impl<'k> Transaction<'k> {
    /// For the holder of `lock`, whose journal in this process's memory is `own`.
    #[inline]
    pub fn begin(arena: &'k Arena, lock: usize, own: Option<&'k Journal>) -> Self {
        Self { arena, file: arena.journal(lock).filter(|_| arena.is_shared()), own }
    }

    /// For records that nobody will read if their writer stops.
    pub fn unrecorded(arena: &'k Arena) -> Self {
        Self { arena, file: None, own: None }
    }

    /// The same transaction, for the records of the process's own arena.
    pub fn within_own(self, arena: &'k Arena) -> Self {
        Self { arena, file: None, own: self.own }
    }

    #[inline(always)]
    fn write_down_own(&self, word: &Word) {
        self.own.inspect(|own| own.write_down(ptr::from_ref(word).expose_provenance(), word));
    }

    /// Writes a field of a record.
    #[inline(always)]
    pub fn set<T: Bits>(&self, field: &Journalled<T>, value: T) {
        match self.file {
            Some(file) => file.write_down(self.arena.link(field).index(), &field.0),
            None => self.write_down_own(&field.0),
        }
        guarded_store(&field.0, value.to_bits());
    }

    /// As `set`, unless the field has that value already. True if it had not.
    #[inline(always)]
    pub fn update<T: Bits>(&self, field: &Journalled<T>, value: T) -> bool {
        let differs = field.get().to_bits() != value.to_bits();
        if differs {
            self.set(field, value);
        }
        differs
    }

    /// Writes a word that others may be reading, in a record or in a frozen object.
    #[inline]
    pub fn set_exposed<T: Bits>(&self, field: &Exposed<T>, value: T) {
        self.write_down_exposed(field);
        field.0.store(value.to_bits(), Release);
    }

    /// The same, for a word that another process may change behind the lock's back. False if it has.
    #[inline]
    pub fn exchange_exposed<T: Bits>(&self, field: &Exposed<T>, old: T, new: T) -> bool {
        self.write_down_exposed(field);
        field.0.compare_exchange(old.to_bits(), new.to_bits(), AcqRel, Relaxed).is_ok()
    }

    #[inline(always)]
    fn write_down_exposed<T>(&self, field: &Exposed<T>) {
        let offset = |file| Some((file, self.arena.common_offset(ptr::from_ref(field).addr())?));
        match self.file.and_then(offset) {
            Some((file, offset)) => file.write_down(offset / size_of::<Word>(), &field.0),
            None => self.write_down_own(&field.0),
        }
    }

    /// Says that the tables are consistent here.
    #[inline]
    pub fn commit(&self) {
        self.file.inspect(|file| file.clear());
        self.own.inspect(|own| own.clear());
    }

    /// Commits a grant, unless its task has deserted: then it aborts, which is false. The change of
    /// the ticket is the commit, so the task may rely on it at once. In a private kernel nobody deserts.
    #[inline]
    pub fn commit_grant(&self, task: &Task) -> bool {
        let Some(file) = self.file else { return true };
        let (open, granted) = (Ticket::Open.to_bits(), Ticket::Granted.to_bits());
        file.pivot.store_relaxed(self.arena.link(task));
        let stands = task.ticket.word().compare_exchange(open, granted, AcqRel, Relaxed).is_ok();
        if stands {
            self.commit()
        } else {
            self.abort()
        }
        file.pivot.store_relaxed(Link::NONE);
        in_this_order();
        stands
    }

    /// Goes back to the last commit.
    pub fn abort(&self) {
        self.file.inspect(|file| file.roll_back(|index| self.arena.checked_at(index)));
        // SAFETY: whatever it has changed since then is still in use.
        self.own.inspect(|own| unsafe { own.roll_back_own() });
    }

    /// In a debug build: whether a block has been freed since the last commit.
    pub(super) fn has_freed(&self) -> bool {
        self.file.or(self.own).is_some_and(|journal| journal.has_freed.get())
    }

    pub(super) fn note_free(&self) {
        if cfg!(debug_assertions) {
            self.file.or(self.own).inspect(|journal| journal.has_freed.store_relaxed(true));
        }
    }
}
