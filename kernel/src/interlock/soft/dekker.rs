//! Dekker's algorithm for two, the first of all: when both flags are up, the side that does not
//! have the turn lowers its own until it has.

use super::registers::{Registers, Waiter};
use super::tournament::{EMPTY, Pair, Seat, is_raised};

pub struct Dekker;

impl Pair for Dekker {
    fn enter(shared: &(impl Registers + ?Sized), seat: Seat, wait: &impl Waiter) {
        shared.store(seat.my_flag(), seat.raised());
        wait.until(|| {
            let opposed = is_raised(shared.load(seat.their_flag()));
            if opposed && shared.load(seat.turn()) == seat.theirs() {
                shared.store(seat.my_flag(), seat.lowered());
                wait.until(|| shared.load(seat.turn()) == seat.mine());
                shared.store(seat.my_flag(), seat.raised());
            }
            !opposed
        });
    }

    fn leave(shared: &(impl Registers + ?Sized), seat: Seat) {
        shared.store(seat.turn(), seat.theirs());
        shared.store(seat.my_flag(), EMPTY);
    }

    /// The flag goes down first. Otherwise the other side, if it is inside, could hand the turn
    /// back, find the flag still up, and wait for a turn that nobody will give.
    fn evict(shared: &(impl Registers + ?Sized), seat: Seat) {
        shared.store(seat.my_flag(), seat.lowered());
        Self::leave(shared, seat);
    }
}
