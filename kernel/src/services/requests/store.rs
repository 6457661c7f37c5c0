//! Where a queue's requests lie, and which comes out next. Nothing here waits for a request or for
//! room.

use super::fifo::{Fifo, Refusal};
use super::guarded::Guarded;
use crate::error::{Error, Result};
use crate::store::random;
use crate::store::records::Queue;
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{AtomicU64, Relaxed};
use crate::system::spawn;
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// Given the tags in order of arrival, returns the index of the one to serve.
pub type Chooser = Box<dyn FnMut(&[i64]) -> usize + Send>;

fn no_memory() -> Error {
    Error::limit("there is no memory left for another request")
}

pub enum Store<T> {
    Fifo(Box<Fifo<T>>),
    /// `length` is written under the key, and spares a task that spins from taking it.
    Keyed {
        pool: Guarded<Pool<T>>,
        length: AtomicU64,
        capacity: u64,
    },
}

pub enum Pool<T> {
    Priority {
        heap: BinaryHeap<Ranked<T>>,
        arrivals: u64,
    },
    /// The generator is seeded from the kernel's at the first draw.
    Drawn {
        items: Vec<T>,
        generator: Option<u64>,
    },
    Chosen {
        items: Vec<T>,
        tags: Vec<i64>,
        chooser: Chooser,
    },
}

/// An item under its tag and its turn, by which alone it compares.
pub struct Ranked<T>((i64, Reverse<u64>), T);

impl<T> Ord for Ranked<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T> PartialOrd for Ranked<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Ranked<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Ranked<T> {}

impl<T> Pool<T> {
    fn make_room(&mut self) -> Result<()> {
        let reserved = match self {
            Self::Priority { heap, .. } => heap.try_reserve(1),
            Self::Drawn { items, .. } => items.try_reserve(1),
            Self::Chosen { items, tags, .. } => items.try_reserve(1).and(tags.try_reserve(1)),
        };
        reserved.map_err(|_| no_memory())
    }

    fn push(&mut self, item: T, tag: i64) {
        match self {
            Self::Priority { heap, arrivals } => {
                *arrivals += 1;
                heap.push(Ranked((tag, Reverse(*arrivals)), item));
            }
            Self::Drawn { items, .. } => items.push(item),
            Self::Chosen { items, tags, .. } => {
                items.push(item);
                tags.push(tag);
            }
        }
    }

    fn pop(&mut self, me: Caller<'_>) -> Result<Option<T>> {
        Ok(match self {
            Self::Priority { heap, .. } => heap.pop().map(|ranked| ranked.1),
            Self::Drawn { items, .. } | Self::Chosen { items, .. } if items.is_empty() => None,
            Self::Drawn { items, generator } => {
                let generator = generator
                    .get_or_insert_with(|| me.kernel.arena.header().draw(usize::MAX) as u64);
                Some(items.swap_remove(random::draw(generator, items.len())))
            }
            Self::Chosen { items, tags, chooser } => {
                let (index, count) = (spawn::uncancelled(|| chooser(tags)), tags.len());
                if index >= count {
                    let sentence = format!("the chooser gave index {index} for {count} requests");
                    return Err(Error::invalid(sentence));
                }
                tags.remove(index);
                Some(items.remove(index))
            }
        })
    }
}

impl<T> Store<T> {
    /// A `capacity` of 0 is unbounded.
    pub fn new(discipline: Queue, capacity: usize, chooser: Option<Chooser>) -> Self {
        let pool = match (chooser, discipline) {
            (Some(chooser), _) => Pool::Chosen { items: Vec::new(), tags: Vec::new(), chooser },
            (None, Queue::Priority) => Pool::Priority { heap: BinaryHeap::new(), arrivals: 0 },
            (None, Queue::Random) => Pool::Drawn { items: Vec::new(), generator: None },
            (None, _) => return Self::Fifo(Box::new(Fifo::new(capacity))),
        };
        let capacity = if capacity == 0 { u64::MAX } else { capacity as u64 };
        Self::Keyed { pool: Guarded::new(pool), length: AtomicU64::new(0), capacity }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Fifo(items) => items.len(),
            Self::Keyed { length, .. } => length.load(Relaxed) as usize,
        }
    }

    #[inline]
    pub fn is_bounded(&self) -> bool {
        match self {
            Self::Fifo(items) => items.is_bounded(),
            Self::Keyed { capacity, .. } => *capacity != u64::MAX,
        }
    }

    pub fn refuse_chooser(&self, me: Caller<'_>) -> Result<()> {
        if let Self::Keyed { pool, .. } = self { pool.refuse_holder(me) } else { Ok(()) }
    }

    /// Gives the item back if the store has no room for it, or has a key.
    #[inline(always)]
    pub fn push_keyless(&self, item: T) -> Result<(), T> {
        match self {
            Self::Fifo(items) => items.push(item).map_err(|(item, _)| item),
            Self::Keyed { .. } => Err(item),
        }
    }

    /// None if the store is empty, or has a key.
    #[inline(always)]
    pub fn pop_keyless(&self) -> Option<T> {
        match self {
            Self::Fifo(items) => items.pop(),
            Self::Keyed { .. } => None,
        }
    }

    /// Takes the item out of `offer`, unless the store is full or `admit` refuses. That is called
    /// once the put can no longer have to wait for a chooser.
    #[inline]
    pub fn push(
        &self,
        me: Caller<'_>,
        offer: &mut Option<T>,
        tag: i64,
        admit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Fifo(items) => {
                admit()?;
                let Some(Err((item, refusal))) = offer.take().map(|item| items.push(item)) else {
                    return Ok(());
                };
                *offer = Some(item);
                match refusal {
                    Refusal::Full => Ok(()),
                    Refusal::NoMemory => Err(no_memory()),
                }
            }
            Self::Keyed { length, capacity, .. } if length.load(Relaxed) == *capacity => Ok(()),
            Self::Keyed { pool, length, capacity } => pool.with(me, |pool| {
                admit()?;
                let count = length.load(Relaxed);
                if count < *capacity {
                    pool.make_room()?;
                    offer.take().into_iter().for_each(|item| pool.push(item, tag));
                    length.store(count + 1, Relaxed);
                }
                Ok(())
            }),
        }
    }

    #[inline]
    pub fn pop(&self, me: Caller<'_>) -> Result<Option<T>> {
        match self {
            Self::Fifo(items) => Ok(items.pop()),
            Self::Keyed { length, .. } if length.load(Relaxed) == 0 => Ok(None),
            Self::Keyed { pool, length, .. } => pool.with(me, |pool| {
                Ok(pool.pop(me)?.inspect(|_| length.store(length.load(Relaxed) - 1, Relaxed)))
            }),
        }
    }
}
