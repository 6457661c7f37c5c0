//! Dekker's algorithm for two, the first of all: when both flags are up, the side that does not
//! have the turn lowers its own until it has.
//!
//! Unlike the original, it also stops standing aside when the other flag is down. A participant
//! that is killed never hands the turn over, and nobody outside the section can safely do it.

use super::registers::{Registers, Waiter};
use super::tournament::{DOWN, Pair, Seat};

pub struct Dekker;

impl Pair for Dekker {
    fn enter(shared: &(impl Registers + ?Sized), seat: Seat, wait: &impl Waiter) {
        let unopposed = || shared.load(seat.their_flag()) == DOWN;
        let my_turn = || shared.load(seat.turn()) == seat.mine();
        shared.store(seat.my_flag(), seat.up());
        wait.until(|| {
            if unopposed() {
                return true;
            }
            if !my_turn() {
                shared.store(seat.my_flag(), DOWN);
                wait.until(|| my_turn() || unopposed());
                shared.store(seat.my_flag(), seat.up());
            }
            false
        });
    }

    fn leave(shared: &(impl Registers + ?Sized), seat: Seat) {
        shared.store(seat.turn(), seat.theirs());
        shared.store(seat.my_flag(), DOWN);
    }
}
