//! A software mutex as the kernel's interlock. Its algorithm needs numbered participants, so each
//! task takes a *seat* when it registers. That one compare-and-swap is the only use of the
//! hardware's indivisible operations.

use super::soft::{self, Algorithm, Backoff};
use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::file::{KernelFile, OUTSIDER};
use crate::system::signals::Masked;

pub const SEATS: usize = if MODELLED { 2 } else { 256 };
/// The other seats are lent for one stay to threads that cannot be tasks, so that a POST in a
/// signal handler works even when the kernel is full.
const TASK_SEATS: usize = SEATS / 16 * 15;
/// The seats, and room for the registers of any of the algorithms.
pub const WORDS: usize = 4 * SEATS;

/// A seat's word is this, or the number of the process that has it.
const VACANT: u64 = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Seat(pub usize);

#[derive(Clone, Copy)]
pub struct SeatedMutex<'k> {
    algorithm: Algorithm,
    seats: &'k [Word],
    registers: &'k [Word],
    file: Option<&'k KernelFile>,
}

/// A stay inside the mutex, with signals masked so that no handler asks for it again.
pub struct Visit<'k> {
    mutex: SeatedMutex<'k>,
    seat: Seat,
    borrowed: bool,
    _masked: Masked,
}

impl<'k> SeatedMutex<'k> {
    pub fn new(algorithm: Algorithm, words: &'k [Word], file: Option<&'k KernelFile>) -> Self {
        let (seats, registers) = words.split_at(SEATS);
        Self { algorithm, seats, registers, file }
    }

    /// Acquire pairs with the Release in `vacate`.
    fn take_over(&self, seat: usize, from: u64) -> bool {
        let (word, me) = (&self.seats[seat], self.file.map_or(OUTSIDER, KernelFile::member));
        word.load(Relaxed) == from
            && word.compare_exchange(from, me.into(), Acquire, Relaxed).is_ok()
    }

    fn claim(&self, mut among: std::ops::Range<usize>) -> Option<Seat> {
        among.find(|&seat| self.take_over(seat, VACANT)).map(Seat)
    }

    /// A seat for a task to keep; none if all 240 are taken.
    pub fn take_seat(&self) -> Option<Seat> {
        self.claim(0..TASK_SEATS).or_else(|| {
            self.evict_the_dead();
            self.claim(0..TASK_SEATS)
        })
    }

    /// Frees the seats of processes that have died. Each is taken over first, so that only one
    /// process acts for the dead, and another can carry on if that one dies too.
    pub fn evict_the_dead(&self) {
        let Some(file) = self.file else { return };
        let mut alive = VACANT;
        for seat in 0..SEATS {
            let member = self.seats[seat].load(Relaxed);
            if member == alive || !file.is_dead(member as u32) {
                alive = if member == VACANT { alive } else { member };
            } else if self.take_over(seat, member) {
                self.evict(seat);
            }
        }
    }

    /// For the child of a fork, where the other participants have stopped for good.
    pub fn evict_others(&self, own: Option<Seat>) {
        let is_other =
            |&seat: &usize| Some(Seat(seat)) != own && self.seats[seat].load(Relaxed) != VACANT;
        (0..SEATS).filter(is_other).for_each(|seat| self.evict(seat));
    }

    fn evict(&self, seat: usize) {
        soft::evict(self.algorithm, self.registers, SEATS, seat);
        self.vacate(Seat(seat));
    }

    pub fn vacate(&self, seat: Seat) {
        self.seats[seat.0].store(VACANT, Release);
    }

    #[cold]
    pub fn enter(self, own: Option<Seat>) -> Visit<'k> {
        let (masked, mut backoff) = (Masked::new(), Backoff::new());
        let mut wait = || {
            if backoff.is_napping() {
                self.evict_the_dead();
            }
            backoff.wait();
        };
        let seat = loop {
            match own.or_else(|| self.claim(TASK_SEATS..SEATS)) {
                Some(seat) => break seat,
                None => wait(),
            }
        };
        soft::enter(self.algorithm, self.registers, SEATS, seat.0, &mut wait);
        Visit { mutex: self, seat, borrowed: own.is_none(), _masked: masked }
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
