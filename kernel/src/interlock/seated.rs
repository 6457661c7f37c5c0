//! A software mutex as the kernel's interlock. Its algorithm needs numbered participants, so each
//! task takes a *seat* when it registers. That one compare-and-swap is the only use of the
//! hardware's indivisible operations.

use super::soft::{self, Algorithm, Backoff};
use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::signals::Masked;

pub const SEATS: usize = if MODELLED { 2 } else { 256 };
/// The other seats are lent for one stay to threads that cannot be tasks, so that a POST in a
/// signal handler works even when the kernel is full.
const TASK_SEATS: usize = SEATS / 16 * 15;
/// The seats, and room for the registers of any of the algorithms.
pub const WORDS: usize = 4 * SEATS;

const VACANT: u64 = 0;
const TAKEN: u64 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Seat(pub usize);

#[derive(Clone, Copy)]
pub struct SeatedMutex<'k> {
    algorithm: Algorithm,
    seats: &'k [Word],
    registers: &'k [Word],
}

/// A stay inside the mutex, with signals masked so that no handler asks for it again.
pub struct Visit<'k> {
    mutex: SeatedMutex<'k>,
    seat: Seat,
    borrowed: bool,
    _masked: Masked,
}

impl<'k> SeatedMutex<'k> {
    pub fn new(algorithm: Algorithm, words: &'k [Word]) -> Self {
        let (seats, registers) = words.split_at(SEATS);
        Self { algorithm, seats, registers }
    }

    /// Acquire pairs with the Release in `vacate`.
    fn claim(&self, mut among: std::ops::Range<usize>) -> Option<Seat> {
        let take = |seat: &Word| {
            seat.load(Relaxed) == VACANT
                && seat.compare_exchange(VACANT, TAKEN, Acquire, Relaxed).is_ok()
        };
        among.find(|&seat| take(&self.seats[seat])).map(Seat)
    }

    /// A seat for a task to keep; none if all 240 are taken.
    pub fn take_seat(&self) -> Option<Seat> {
        self.claim(0..TASK_SEATS)
    }

    pub fn vacate(&self, seat: Seat) {
        self.seats[seat.0].store(VACANT, Release);
    }

    #[cold]
    pub fn enter(self, own: Option<Seat>) -> Visit<'k> {
        let (masked, mut backoff) = (Masked::new(), Backoff::new());
        let seat = loop {
            match own.or_else(|| self.claim(TASK_SEATS..SEATS)) {
                Some(seat) => break seat,
                None => backoff.wait(),
            }
        };
        soft::enter(self.algorithm, self.registers, SEATS, seat.0, &mut || backoff.wait());
        Visit { mutex: self, seat, borrowed: own.is_none(), _masked: masked }
    }
}

impl Visit<'_> {
    /// For the child of a fork, where the other participants have stopped for good.
    pub fn evict_others(&self) {
        let SeatedMutex { algorithm, seats, registers } = self.mutex;
        for seat in
            (0..SEATS).filter(|&seat| seat != self.seat.0 && seats[seat].load(Relaxed) != VACANT)
        {
            soft::evict(algorithm, registers, SEATS, seat);
            self.mutex.vacate(Seat(seat));
        }
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        soft::leave(self.mutex.algorithm, self.mutex.registers, SEATS, self.seat.0);
        if self.borrowed {
            self.mutex.vacate(self.seat);
        }
    }
}
