//! Requests in order of arrival. Puts take turns under one lock and takes under another, and each
//! side only reads how many the other has finished. So neither side waits for a call of the
//! other that is halfway, except to pass on a block, and a call that does wait sleeps.
//!
//! The requests lie in blocks. A put writes its slot and then counts itself with Release; a take
//! goes on only if, with Acquire, it sees more puts than takes. A block is used again only after
//! its last slot has been read, and passes from side to side under a third lock.

use crate::system::atomic::{Acquire, AtomicU64, Relaxed, Release, racing_store};
use crate::system::inheriting_mutex::InheritingMutex;
use std::collections::VecDeque;
use std::ptr;

/// The most slots in a block.
const BLOCK: usize = 128;
/// A bounded queue that needs no more than this takes all its memory at once.
const MOST_RESERVED_BYTES: usize = 16 << 20;

/// Only its capacity is used, so it never drops a request.
type Block<T> = Vec<T>;

#[repr(align(128))]
struct Apart<T>(T);

/// The slots that are left in one side's block.
struct Cursor<T> {
    next: *mut T,
    left: usize,
}

// SAFETY: it only leads to requests, which may be sent.
unsafe impl<T: Send> Send for Cursor<T> {}

struct Side<T> {
    cursor: InheritingMutex<Cursor<T>>,
    /// A count that the other side has had. It may be too low, and spares a look at that side's
    /// cache line.
    seen: AtomicU64,
    /// The calls that have finished. Written under the lock.
    count: Apart<AtomicU64>,
}

struct Blocks<T> {
    /// From the block of the last take, if there was one, to that of the last put.
    in_use: VecDeque<Block<T>>,
    /// It never grows past its first capacity.
    spare: Vec<Block<T>>,
}

pub struct Fifo<T> {
    puts: Side<T>,
    takes: Side<T>,
    blocks: InheritingMutex<Blocks<T>>,
    block_length: usize,
    /// `u64::MAX` if it is unbounded.
    capacity: u64,
}

/// Why a put gave its request back.
pub enum Refusal {
    Full,
    NoMemory,
}

impl<T> Cursor<T> {
    /// It must have a slot left.
    #[inline(always)]
    fn advance(&mut self) -> *mut T {
        let slot = self.next;
        *self = Self { next: slot.wrapping_add(1), left: self.left - 1 };
        slot
    }
}

impl<T> Side<T> {
    fn new() -> Self {
        let cursor = InheritingMutex::new(Cursor { next: ptr::null_mut(), left: 0 });
        Self { cursor, seen: AtomicU64::new(0), count: Apart(AtomicU64::new(0)) }
    }

    /// Whether this side is less than `lead` calls ahead of the other. Without the lock, only a
    /// false answer can be relied on.
    #[inline(always)]
    fn may_advance(&self, other: &Self, lead: u64) -> bool {
        let count = self.count.0.load(Acquire);
        let allows = |theirs: u64| count < theirs.saturating_add(lead);
        allows(self.seen.load(Acquire)) || {
            let theirs = other.count.0.load(Acquire);
            allows(theirs).then(|| racing_store(&self.seen, theirs, Release)).is_some()
        }
    }

    #[inline(always)]
    fn count_one(&self) {
        self.count.0.store(self.count.0.load(Relaxed) + 1, Release);
    }
}

fn new_block<T>(length: usize) -> Option<Block<T>> {
    let mut block = Block::new();
    block.try_reserve_exact(length).ok().map(|()| block)
}

impl<T> Fifo<T> {
    /// A `capacity` of 0 is unbounded.
    pub fn new(capacity: usize) -> Self {
        let block_length = if capacity == 0 { BLOCK } else { capacity.min(BLOCK) };
        let is_reserved = (1..=MOST_RESERVED_BYTES / size_of::<(usize, T)>()).contains(&capacity);
        // The requests may straddle one block more than they fill, behind one that is used up.
        let reserved = if is_reserved { capacity.div_ceil(block_length) + 2 } else { 0 };
        let mut spare = Vec::with_capacity(reserved.max(2));
        spare.extend((0..reserved).map_while(|_| new_block(block_length)));
        Self {
            puts: Side::new(),
            takes: Side::new(),
            blocks: InheritingMutex::new(Blocks {
                in_use: VecDeque::with_capacity(reserved),
                spare,
            }),
            block_length,
            capacity: if capacity == 0 { u64::MAX } else { capacity as u64 },
        }
    }

    pub fn len(&self) -> usize {
        // In this order, no take is counted without its put.
        let taken = self.takes.count.0.load(Acquire);
        (self.puts.count.0.load(Acquire) - taken).min(self.capacity) as usize
    }

    pub fn is_bounded(&self) -> bool {
        self.capacity != u64::MAX
    }

    #[inline(always)]
    pub fn push(&self, item: T) -> Result<(), (T, Refusal)> {
        let has_room = || self.puts.may_advance(&self.takes, self.capacity);
        if !has_room() {
            return Err((item, Refusal::Full));
        }
        let mut cursor = self.puts.cursor.lock();
        if !has_room() {
            return Err((item, Refusal::Full));
        }
        if cursor.left == 0 {
            let Some(fresh) = self.add_block() else { return Err((item, Refusal::NoMemory)) };
            *cursor = fresh;
        }
        // SAFETY: the slot is in a block in use, and no take reads it before this put is counted.
        unsafe { cursor.advance().write(item) };
        self.puts.count_one();
        Ok(())
    }

    #[inline(always)]
    pub fn pop(&self) -> Option<T> {
        let has_request = || self.takes.may_advance(&self.puts, 0);
        if !has_request() {
            return None;
        }
        let mut cursor = self.takes.cursor.lock();
        if !has_request() {
            return None;
        }
        if cursor.left == 0 {
            *cursor = self.next_block(!cursor.next.is_null());
        }
        // SAFETY: the put that filled this slot has been counted, and no other take reads it.
        let item = unsafe { cursor.advance().read() };
        self.takes.count_one();
        Some(item)
    }

    #[cold]
    fn add_block(&self) -> Option<Cursor<T>> {
        let mut blocks = self.blocks.lock();
        blocks.in_use.try_reserve(1).ok()?;
        let mut block = blocks.spare.pop().or_else(|| new_block(self.block_length))?;
        let next = block.as_mut_ptr();
        blocks.in_use.push_back(block);
        Some(Cursor { next, left: self.block_length })
    }

    /// For a take that has seen the put which added it.
    #[cold]
    fn next_block(&self, has_emptied_one: bool) -> Cursor<T> {
        let mut blocks = self.blocks.lock();
        let emptied = has_emptied_one.then(|| blocks.in_use.pop_front()).flatten();
        if blocks.spare.len() < blocks.spare.capacity() {
            blocks.spare.extend(emptied);
        }
        Cursor { next: blocks.in_use[0].as_mut_ptr(), left: self.block_length }
    }
}

impl<T> Drop for Fifo<T> {
    fn drop(&mut self) {
        while std::mem::needs_drop::<T>() && self.pop().is_some() {}
    }
}
