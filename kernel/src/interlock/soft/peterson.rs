//! Peterson's algorithm (1981) for two: raise your flag, give the turn away, and wait while the
//! other side has both.

use super::registers::{Registers, Waiter};
use super::tournament::{DOWN, Pair, Seat};

pub struct Peterson;

impl Pair for Peterson {
    fn enter(shared: &(impl Registers + ?Sized), seat: Seat, wait: &impl Waiter) {
        shared.store(seat.my_flag(), seat.up());
        shared.store(seat.turn(), seat.theirs());
        wait.until(|| {
            shared.load(seat.their_flag()) == DOWN || shared.load(seat.turn()) == seat.mine()
        });
    }

    fn leave(shared: &(impl Registers + ?Sized), seat: Seat) {
        shared.store(seat.my_flag(), DOWN);
    }
}
