//! The names of objects. They live in kernel memory, so a report never has to read an object that
//! its owner may have freed.

use crate::error::Result;
use crate::store::arena::Arena;
use crate::store::field::{Journalled, Link, Record};
use crate::store::heap::Heap;
use crate::store::journal::Transaction;
use crate::store::place::Place;
use crate::store::records::Label;
use crate::store::text::{ShortText, check_name};
use crate::system::clock::Nanos;
use crate::system::file::OUTSIDER;

/// A process's labels follow it through `fork`, so where they lie does not depend on its number.
fn chain(arena: &Arena, place: Place) -> &Journalled<Link<Label>> {
    let chains = &arena.fixed().buckets[place.partition(OUTSIDER)].labels;
    &chains[place.hash() as usize % chains.len()]
}

/// For the holder of the place's lock.
pub fn name_at(arena: &Arena, place: Place) -> Option<ShortText> {
    let mut labels = arena.checked_list(chain(arena, place), |label| &label.next);
    arena.read_text(&labels.find(|label| label.place.get() == place)?.name)
}

/// The label of one place, which it may or may not have, for the holder of that place's lock.
pub struct LabelSlot<'k> {
    heap: Heap<'k>,
    chain: &'k Journalled<Link<Label>>,
    place: Place,
}

impl<'k> LabelSlot<'k> {
    pub fn new(transaction: Transaction<'k>, place: Place) -> Self {
        let heap = Heap::new(transaction, place.partition(OUTSIDER));
        Self { heap, chain: chain(transaction.arena, place), place }
    }

    fn label(&self) -> Option<&'k Label> {
        let mut chain = self.heap.transaction.arena.list(self.chain, |label| &label.next);
        chain.find(|label| label.place.get() == self.place)
    }

    pub fn name(&self) -> Option<ShortText> {
        name_at(self.heap.transaction.arena, self.place)
    }

    /// Names the object, starts its counts afresh, and commits.
    pub fn set(&self, name: &[u8]) -> Result<()> {
        check_name(name)?;
        let (label, link, fresh) = self.heap.allocate::<Label>(Label::WORDS)?;
        let text = self.heap.new_text(name).inspect_err(|_| self.heap.free(link, Label::WORDS))?;
        self.unlink();
        fresh.init(&label.next, self.chain.get());
        fresh.init(&label.place, self.place);
        fresh.init(&label.name, text);
        for count in [&label.waits, &label.total_wait, &label.longest_wait] {
            fresh.init(count, 0);
        }
        self.heap.transaction.set(self.chain, link);
        self.heap.transaction.commit();
        Ok(())
    }

    /// It commits.
    pub fn remove(&self) {
        self.unlink();
        self.heap.transaction.commit();
    }

    fn unlink(&self) {
        if let Some(label) = self.label() {
            let (arena, mut before) = (self.heap.transaction.arena, self.chain);
            while let Some(other) =
                arena.follow(before).filter(|&other| !std::ptr::eq(other, label))
            {
                before = &other.next;
            }
            self.heap.transaction.set(before, label.next.get());
            self.heap.free_text(label.name.get());
            self.heap.free(arena.link(label), Label::WORDS);
        }
    }

    pub fn count_waits(&self, waits: u64, total: Nanos, longest: Nanos) {
        if let (Some(label), transaction) = (self.label(), &self.heap.transaction) {
            transaction.set(&label.waits, label.waits.get().saturating_add(waits));
            transaction.set(&label.total_wait, label.total_wait.get().saturating_add(total));
            transaction.update(&label.longest_wait, label.longest_wait.get().max(longest));
        }
    }
}
