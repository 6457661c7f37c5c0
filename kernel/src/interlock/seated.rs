//! A software mutex as the kernel's interlock. Its algorithm needs numbered participants, so each
//! task takes a *seat* when it registers. That takes a compare-and-swap, but entering and leaving
//! do not.

use super::Occupants;
use super::soft::{self, Algorithm, Backoff};
use crate::system::atomic::{Acquire, MODELLED, Relaxed, Release, Word};
use crate::system::signals::Masked;

pub const SEATS: usize = if MODELLED { 2 } else { 256 };
/// The other seats are lent for one stay to threads that cannot be tasks, so that a POST in a
/// signal handler works even when the kernel is full.
const TASK_SEATS: usize = SEATS / 16 * 15;
/// The seats, and room for the registers of any of the algorithms.
pub const WORDS: usize = 4 * SEATS;

/// A seat's word is this, or the number of the thread that has it.
const VACANT: u64 = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Seat(pub usize);

#[derive(Clone, Copy)]
pub struct SeatedMutex<'k> {
    algorithm: Algorithm,
    seats: &'k [Word],
    registers: &'k [Word],
    /// The calling thread's number, which is not 0.
    me: u64,
    /// None if only this process has the mutex.
    others: Option<&'k dyn Occupants>,
}

/// A stay inside the mutex, with signals masked so that no handler asks for it again.
pub struct Visit<'k> {
    mutex: SeatedMutex<'k>,
    seat: Seat,
    borrowed: bool,
    _masked: Masked,
}

impl<'k> SeatedMutex<'k> {
    pub fn new(
        algorithm: Algorithm,
        words: &'k [Word],
        me: u64,
        others: Option<&'k dyn Occupants>,
    ) -> Self {
        let (seats, registers) = words.split_at(SEATS);
        Self { algorithm, seats, registers, me, others }
    }

    /// Acquire pairs with the Release in `vacate`.
    fn pass(&self, seat: usize, from: u64, to: u64) -> bool {
        let word = &self.seats[seat];
        word.load(Relaxed) == from && word.compare_exchange(from, to, Acquire, Relaxed).is_ok()
    }

    fn claim(&self, mut among: std::ops::Range<usize>, occupant: u64) -> Option<Seat> {
        among.find(|&seat| self.pass(seat, VACANT, occupant)).map(Seat)
    }

    /// A seat for a task to keep; none if all 240 are taken.
    pub fn take_seat(&self, occupant: u64) -> Option<Seat> {
        self.claim(0..TASK_SEATS, occupant).or_else(|| {
            self.evict_the_dead(true);
            self.claim(0..TASK_SEATS, occupant)
        })
    }

    /// Makes a seat that was taken for the calling thread its own.
    pub fn sit(&self, seat: Seat) {
        self.seats[seat.0].store(self.me, Relaxed);
    }

    fn occupants(&self) -> impl Iterator<Item = (usize, u64)> {
        let words = self.seats.iter().map(|seat| seat.load(Relaxed));
        words.enumerate().filter(|&(_, occupant)| occupant != VACANT)
    }

    /// The occupants that are in other processes.
    pub fn strangers(&self) -> impl Iterator<Item = u64> {
        let is_foreign = |&occupant: &u64| self.others.is_some_and(|all| all.is_foreign(occupant));
        self.occupants().map(|(_, occupant)| occupant).filter(is_foreign)
    }

    /// Frees the seats of threads that have died. Each is taken over first, so that only one
    /// thread acts for the dead, and another can carry on if that one dies too.
    fn evict_the_dead(&self, has_waited: bool) {
        let Some(others) = self.others else { return };
        for (seat, occupant) in self.occupants() {
            if others.is_dead(occupant, has_waited) && self.pass(seat, occupant, self.me) {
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

    /// None if it has waited for long, and `gives_up`.
    #[cold]
    pub fn enter(self, own: Option<Seat>, mut gives_up: impl FnMut() -> bool) -> Option<Visit<'k>> {
        /// The waits between two probes of the occupants.
        const WAITS_PER_PROBE: u32 = 64;
        let (masked, mut backoff, mut waits) = (Masked::new(), Backoff::new(), 0);
        let mut goes_on = || {
            if self.others.is_some() && backoff.is_long() {
                waits += 1;
                let is_last = gives_up();
                self.evict_the_dead(is_last || waits % WAITS_PER_PROBE == 0);
                if is_last {
                    return false;
                }
            }
            backoff.wait();
            true
        };
        let seat = loop {
            match own.or_else(|| self.claim(TASK_SEATS..SEATS, self.me)) {
                Some(seat) => break seat,
                None => goes_on().then_some(())?,
            }
        };
        let is_inside = soft::try_enter(self.algorithm, self.registers, SEATS, seat.0, goes_on);
        if !is_inside && own.is_none() {
            self.vacate(seat);
        }
        is_inside.then(|| Visit { mutex: self, seat, borrowed: own.is_none(), _masked: masked })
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
