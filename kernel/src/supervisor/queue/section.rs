//! A stay inside some of the kernel's locks. Every change to a queue is made through one.
//!
//! An object's word has a *frozen* bit. While it is set the fast paths leave the word alone, so a
//! section freezes a word, treats it like any other guarded field, and thaws it if nobody waits.
//! A frozen word with no waiters is legal: the next call finds no queue, and thaws it.

use crate::error::Result;
use crate::store::field::{Bits, Exposed, Link};
use crate::store::heap::Heap;
use crate::store::journal::Transaction;
use crate::store::labels::LabelSlot;
use crate::store::own::OwnMemory;
use crate::store::place::{Partitions, Place};
use crate::store::records::{LOCKS, SOFTWARE, Task, TaskId, WaitQueue};
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{AcqRel, Acquire, Relaxed};
use std::cell::Cell;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// The bit of an object's word that sends every call on it through a section.
pub const FROZEN: u64 = 1;

/// How many wake-ups are put off until the locks are free. More are made inside them.
const LATE_WAKES: usize = 16;

/// The tasks whose inherited priorities may have changed.
#[derive(Clone, Copy, Default)]
pub struct Borrowers {
    slots: [u16; 8],
    count: u8,
    /// Too many to list.
    pub may_be_any: bool,
}

impl Borrowers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0 && !self.may_be_any
    }

    fn push(&mut self, slot: u16) {
        let count = usize::from(self.count);
        if self.slots[..count].contains(&slot) {
        } else if let Some(free) = self.slots.get_mut(count) {
            (*free, self.count) = (slot, self.count + 1);
        } else {
            self.may_be_any = true;
        }
    }

    pub fn pop(&mut self) -> Option<usize> {
        self.count = self.count.checked_sub(1)?;
        Some(self.slots[usize::from(self.count)].into())
    }
}

pub struct Section<'k> {
    pub kernel: &'k Kernel,
    transaction: Transaction<'k>,
    /// The lock whose journal and stamps it uses.
    first: usize,
    pub(super) held: Cell<Partitions>,
    /// The partitions that it has tried for in vain.
    pub(super) missed: Cell<Partitions>,
    /// Tasks to tell about a grant or a nudge. None of them hears before the section ends, since
    /// one that did could free an object that the section still uses.
    to_tell: Cell<Link<Task>>,
    /// Queues whose waiters may be able to go on.
    unsettled: Cell<Link<WaitQueue>>,
    /// Marks the records on those two lists.
    stamp: u64,
    pub borrowers: Cell<Borrowers>,
    /// The calling task, if Linux is to run it at a lower priority after the section.
    pub to_lower: Cell<Option<&'k Task>>,
}

impl<'k> std::ops::Deref for Section<'k> {
    type Target = Transaction<'k>;

    #[inline(always)]
    fn deref(&self) -> &Transaction<'k> {
        &self.transaction
    }
}

#[inline]
fn next_stamp(kernel: &Kernel, lock: usize) -> u64 {
    let stamps = &kernel.arena.fixed().partitions[lock].stamps;
    let stamp = stamps.get() + 1;
    stamps.store_relaxed(stamp);
    stamp * LOCKS as u64 + lock as u64
}

impl<'k> Section<'k> {
    /// For a thread that has just taken the partition `first`.
    #[inline]
    pub(super) fn new(kernel: &'k Kernel, first: usize) -> Self {
        Self {
            kernel,
            transaction: kernel.transaction(first),
            first,
            held: Cell::new(Partitions::only(first)),
            missed: Cell::new(Partitions::NONE),
            to_tell: Cell::new(Link::NONE),
            unsettled: Cell::new(Link::NONE),
            stamp: next_stamp(kernel, first),
            borrowers: Cell::default(),
            to_lower: Cell::new(None),
        }
    }

    #[inline]
    pub fn holds(&self, partitions: Partitions) -> bool {
        self.held.get().includes(partitions)
    }

    pub(super) fn add(&self, taken: usize) {
        self.held.set(self.held.get().with(Partitions::only(taken)));
    }

    /// What a section has to begin with, in order to get further than this one.
    pub fn wanted(&self) -> Partitions {
        self.held.get().with(self.missed.get())
    }

    /// A mark that no record bears yet.
    pub fn new_stamp(&self) -> u64 {
        next_stamp(self.kernel, self.first)
    }

    #[inline]
    pub fn heap(&self, partition: usize) -> Heap<'k> {
        debug_assert!(self.holds(Partitions::only(partition)));
        Heap::new(self.transaction, partition)
    }

    /// Where the name of one of this process's objects is kept. None if it has never named one.
    pub fn label(&self, place: Place) -> Option<LabelSlot<'k>> {
        debug_assert!(self.holds(self.kernel.partition(place)));
        let arena = self.kernel.label_arena(place)?;
        let is_apart = !std::ptr::eq(arena, self.arena);
        Some(LabelSlot::new(
            if is_apart { self.within_own(arena) } else { self.transaction },
            place,
        ))
    }

    /// Names one of this process's objects, and commits.
    pub fn set_label(&self, place: Place, name: &[u8]) -> Result<()> {
        let own = self.kernel.own.as_ref().filter(|_| !place.is_common());
        own.map_or(Ok(()), OwnMemory::make_labels)?;
        self.label(place).map_or(Ok(()), |label| label.set(name))
    }

    /// Takes an object's word from the fast paths, and returns it.
    #[inline]
    pub fn freeze<T: Bits>(&self, field: &Exposed<T>) -> T {
        T::from_bits(self.freeze_as_found(field, self.kernel.is_native()).to_bits() | FROZEN)
    }

    /// The same, but returns the word as it was before. It `races` if others may be changing the word.
    #[inline]
    pub fn freeze_as_found<T: Bits>(&self, field: &Exposed<T>, races: bool) -> T {
        // Acquire pairs with the Release of the last fast path to change the word.
        let mut bits = field.word().load(Acquire);
        if bits & FROZEN == 0 && races {
            bits = field.word().fetch_or(FROZEN, AcqRel);
        } else if bits & FROZEN == 0 {
            field.word().store(bits | FROZEN, Relaxed);
        }
        T::from_bits(bits)
    }

    /// Commits, and gives the word back to the fast paths. The object may be freed from here on,
    /// unless a task still waits for it.
    #[inline]
    pub fn thaw<T: Bits>(&self, field: &Exposed<T>) {
        self.commit();
        field.store_release(T::from_bits(field.get().to_bits() & !FROZEN));
    }

    /// Has a task whose partitions the section holds look at its record when the section ends.
    pub fn nudge(&self, task: &Task) {
        debug_assert!(self.holds(task.wait_scope.get().partitions()));
        if task.told_by.get() != self.stamp {
            task.told_by.store_relaxed(self.stamp);
            task.next_to_tell.store_relaxed(self.to_tell.replace(self.arena.link(task)));
        }
    }

    /// Has the task's priorities worked out again before the call returns.
    pub fn reconsider(&self, task: TaskId) {
        let mut borrowers = self.borrowers.get();
        borrowers.push(task.slot() as u16);
        self.borrowers.set(borrowers);
    }

    /// Notes that some of the queue's waiters may now be able to go on.
    pub fn unsettle(&self, queue: &WaitQueue) {
        if queue.unsettled_by.get() != self.stamp {
            queue.unsettled_by.store_relaxed(self.stamp);
            queue.next_unsettled.store_relaxed(self.unsettled.replace(self.arena.link(queue)));
        }
    }

    /// Applies `rule` to unsettled queues until none is left. A rule leaves its own queue settled,
    /// may unsettle others, and allocates nothing, so a queue closed on the way is still readable.
    #[inline]
    pub fn settle(&self, mut rule: impl FnMut(&'k WaitQueue)) {
        while let Some(queue) = self.arena.get(self.unsettled.get()) {
            self.unsettled.set(queue.next_unsettled.get());
            if !queue.is_closed() {
                rule(queue);
            }
            queue.unsettled_by.store_relaxed(0);
        }
    }

    /// Commits, tells the tasks, releases the locks, and then wakes those that sleep. Returns one whose
    /// [call](super::calls) is to be passed on.
    #[inline]
    pub(super) fn end(&self) -> Option<&'k Task> {
        self.commit();
        if !self.to_tell.get().is_none() {
            return self.tell_and_release();
        }
        self.release();
        None
    }

    fn tell_and_release(&self) -> Option<&'k Task> {
        let mut not_found = None;
        let mut wake = |task: &'k Task| {
            if !task.parker.wake(self.kernel.has_global_futex(task)) && task.note_not_found() {
                not_found = Some(task);
            }
        };
        let mut late: [Option<&Task>; LATE_WAKES] = [None; LATE_WAKES];
        let mut free_slots = late.iter_mut();
        while let Some(task) = self.arena.get(self.to_tell.get()) {
            self.to_tell.set(task.next_to_tell.get());
            task.news.store_release(task.outcome.get().as_news());
            let task = self.kernel.pass_news(task);
            if task.parker.unpark() {
                match free_slots.next() {
                    Some(slot) => *slot = Some(task),
                    None => wake(task),
                }
            }
        }
        self.release();
        // Task records are never unmapped, so the worst that a late wake can be is spurious.
        late.into_iter().map_while(|task| task).for_each(wake);
        not_found
    }

    #[inline]
    fn release(&self) {
        let locks = self.held.take().iter();
        if self.kernel.is_native() {
            locks.for_each(|lock| self.kernel.lock(lock).leave());
        } else {
            compiler_fence(SeqCst);
            self.kernel.lock(SOFTWARE).word.store(0, Relaxed);
        }
    }

    #[cold]
    fn abandon(&self) {
        self.abort();
        if self.kernel.is_native() {
            self.held.take().iter().for_each(|lock| self.kernel.lock(lock).orphan());
        }
    }
}

impl Drop for Section<'_> {
    /// A section that has not ended is unwinding, and leaves its locks as a killed process would.
    #[inline]
    fn drop(&mut self) {
        if self.held.get() != Partitions::NONE {
            self.abandon();
        }
    }
}
