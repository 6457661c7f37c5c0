//! The small blocks that records come from. Each lock has free blocks of its own.

use crate::error::Result;
use crate::store::field::{Bits, Journalled, Link, Record};
use crate::store::journal::Transaction;
use crate::store::records::FreeBlocks;
use crate::system::atomic::{guarded_store, sized};

/// The words that a lock takes from the arena at a time.
const SLAB: usize = sized(256, 64);
const CACHE_LINE: usize = 8;

#[inline]
fn size_class(words: usize) -> usize {
    words.next_power_of_two().trailing_zeros() as usize
}

/// The right to fill in a block that was free at the last commit. Only the first word of a free
/// block matters, so a roll-back need not restore the rest.
#[derive(Clone, Copy)]
pub struct Fresh(());

impl Fresh {
    #[inline(always)]
    pub fn init<T: Bits>(self, field: &Journalled<T>, value: T) {
        guarded_store(&field.0, value.to_bits());
    }
}

#[derive(Clone, Copy)]
pub struct Heap<'k> {
    pub transaction: Transaction<'k>,
    blocks: &'k FreeBlocks,
}

impl<'k> Heap<'k> {
    /// That of a lock which the transaction holds.
    #[inline]
    pub fn new(transaction: Transaction<'k>, lock: usize) -> Self {
        Self { transaction, blocks: &transaction.arena.fixed().partitions[lock].blocks }
    }

    /// A block of `words` words that starts with a `T`, and holds whatever its last user left. No
    /// block may have been freed since the last commit.
    #[inline]
    pub fn allocate<T: Record>(&self, words: usize) -> Result<(&'k T, Link<T>, Fresh)> {
        let (transaction, list) = (&self.transaction, &self.blocks.lists[size_class(words)]);
        debug_assert!(!transaction.has_freed(), "a roll-back could not restore this block");
        let block = match list.get() {
            0 => self.cut(words.next_power_of_two())?,
            block => {
                let next: &Journalled<usize> = transaction.arena.at(block);
                transaction.set(list, next.get());
                transaction.set(next, 0);
                block
            }
        };
        Ok((transaction.arena.at(block), Link::at(block), Fresh(())))
    }

    #[cold]
    fn cut(&self, words: usize) -> Result<usize> {
        let (transaction, FreeBlocks { top, end, .. }) = (&self.transaction, self.blocks);
        let mut block = top.get().next_multiple_of(words.min(CACHE_LINE));
        if block + words > end.get() {
            block = transaction.arena.carve(SLAB)?;
            transaction.set(end, block + SLAB);
        }
        transaction.set(top, block + words);
        Ok(block)
    }

    /// Only the block's first word changes until it is allocated again.
    #[inline]
    pub fn free<T>(&self, block: Link<T>, words: usize) {
        let (transaction, list) = (&self.transaction, &self.blocks.lists[size_class(words)]);
        transaction.set(transaction.arena.at(block.index()), list.get());
        transaction.set(list, block.index());
        transaction.note_free();
    }
}
