//! The objects for callers that say which participant they are, as C's do, and the calls that take a
//! probe. It is not part of the Rust API, and changes with the library.

pub use super::probe::{Event, Probe};

use super::probe::unobserved;
use super::{Agreement, Lattice, Name, Renaming, Snapshot, agreement, renaming, snapshot};
use crate::error::{Error, ErrorKind, Result};
use crate::system::atomic::{Acquire, Release};
use std::cell::UnsafeCell;
use std::sync::atomic::AtomicBool;

pub fn agree<L: Lattice + Clone>(me: Agreement<L>, input: L, probe: impl Probe) -> L {
    me.agree_probed(input, probe)
}

pub fn rename<K: Ord>(me: Renaming<K>, key: K, probe: impl Probe) -> Name {
    me.take_name(key, probe)
}

pub fn update<T: Clone>(me: &mut Snapshot<T>, value: T, probe: impl Probe) {
    me.update_probed(value, probe);
}

pub fn scan<T: Clone>(me: &mut Snapshot<T>, probe: impl Probe) -> &[T] {
    me.scan_probed(probe)
}

/// Keeps a lattice agreement to half a megabyte.
const MOST_WORDS: usize = 1024;

/// Lends each participant's handle to one thread at a time, and refuses rather than waits.
struct Seats<H> {
    object: &'static str,
    seats: Box<[Seat<H>]>,
}

#[repr(align(64))]
struct Seat<H> {
    taken: AtomicBool,
    handle: UnsafeCell<H>,
}

// SAFETY: `taken` lets one thread at a time reach the handle, which only moves it between threads.
unsafe impl<H: Send> Sync for Seat<H> {}

impl<H> Seats<H> {
    fn new(object: &'static str, handles: impl IntoIterator<Item = H>) -> Self {
        let seat = |handle| Seat { taken: AtomicBool::new(false), handle: UnsafeCell::new(handle) };
        Self { object, seats: handles.into_iter().map(seat).collect() }
    }

    fn with<R>(&self, number: usize, call: impl FnOnce(&mut H) -> R) -> Result<R> {
        let Some(seat) = self.seats.get(number) else {
            let last = self.seats.len() - 1;
            let kind = ErrorKind::Invalid;
            return Err(self.refusal(
                kind,
                number,
                format_args!("does not exist; they are numbered 0 to {last}"),
            ));
        };
        // Acquire pairs with the Release below.
        if seat.taken.swap(true, Acquire) {
            return Err(self.refusal(ErrorKind::Busy, number, "is already in a call"));
        }
        // SAFETY: this call set `taken`, so nothing else has the handle.
        let result = call(unsafe { &mut *seat.handle.get() });
        seat.taken.store(false, Release);
        Ok(result)
    }

    #[cold]
    fn refusal(&self, kind: ErrorKind, number: usize, state: impl std::fmt::Display) -> Error {
        Error::new(kind, format_args!("participant {number} of the {} {state}", self.object))
    }
}

/// The seat of a one-shot object has a ticket, which the call uses up. The handle stays, so that no
/// call frees memory.
impl<H, Ticket> Seats<(H, Option<Ticket>)> {
    fn once<R>(&self, number: usize, call: impl FnOnce(&H, Ticket) -> R) -> Result<R> {
        self.with(number, |(handle, ticket)| ticket.take().map(|ticket| call(handle, ticket)))?
            .ok_or_else(|| self.refusal(ErrorKind::Invalid, number, "has had its one call"))
    }
}

pub struct RawSnapshot(Seats<Snapshot<u64>>);

impl RawSnapshot {
    pub fn new(n: usize) -> Result<Self> {
        Ok(Self(Seats::new("snapshot", snapshot(n, 0)?)))
    }

    pub fn update(&self, participant: usize, value: u64) -> Result<()> {
        self.0.with(participant, |handle| handle.update(value))
    }

    pub fn scan(&self, participant: usize, deliver: impl FnOnce(&[u64])) -> Result<()> {
        self.0.with(participant, |handle| deliver(handle.scan()))
    }
}

type Bits = Box<[u64]>;

/// Lattice agreement over bit sets of one length, under union. A ticket is the room for an input.
pub struct RawLattice {
    words: usize,
    seats: Seats<(Agreement<Bits>, Option<Bits>)>,
}

impl RawLattice {
    pub fn new(n: usize, words: usize) -> Result<Self> {
        if !(1..=MOST_WORDS).contains(&words) {
            let sentence = format!("a bit set has 1 to {MOST_WORDS} words, not {words}");
            return Err(Error::invalid(sentence));
        }
        let seats = agreement(n)?.into_iter().map(|handle| (handle, Some(vec![0; words].into())));
        Ok(Self { words, seats: Seats::new("lattice agreement", seats) })
    }

    pub fn words(&self) -> usize {
        self.words
    }

    /// Raises `set`, of [`words`](Self::words) words, from the input to the output.
    pub fn agree(&self, participant: usize, set: &mut [u64]) -> Result<()> {
        self.seats.once(participant, |handle, mut input| {
            input.copy_from_slice(set);
            for other in handle.exchange(input, unobserved) {
                set.iter_mut().zip(other).for_each(|(word, more)| *word |= more);
            }
        })
    }
}

pub struct RawRenaming(Seats<(Renaming<u64>, Option<()>)>);

impl RawRenaming {
    pub fn new(n: usize) -> Result<Self> {
        Ok(Self(Seats::new("renaming", renaming(n)?.into_iter().map(|handle| (handle, Some(()))))))
    }

    pub fn rename(&self, participant: usize, key: u64) -> Result<Name> {
        self.0.once(participant, |handle, ()| handle.take_name(key, unobserved))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_participant_in_a_call_is_refused_and_the_others_are_not() {
        let snapshot = RawSnapshot::new(2).unwrap();
        let during_the_call = |_: &[u64]| {
            let refusal = snapshot.update(0, 1).unwrap_err();
            assert_eq!(refusal.kind(), ErrorKind::Busy);
            assert_eq!(refusal.to_string(), "participant 0 of the snapshot is already in a call");
            snapshot.update(1, 2).unwrap();
        };
        snapshot.scan(0, during_the_call).unwrap();
        snapshot.scan(0, |values| assert_eq!(values, [0, 2])).unwrap();
    }
}
