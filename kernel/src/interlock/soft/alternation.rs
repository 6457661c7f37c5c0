//! Strict alternation: one register says whose turn it is. It gives exclusion, but a participant
//! that does not take its turn blocks the rest.

use super::Protocol;
use super::registers::{Registers, Waiter};

pub struct Alternation;

const TURN: usize = 0;

impl<R: Registers + ?Sized> Protocol<R> for Alternation {
    fn registers(_: usize) -> usize {
        1
    }

    fn enter(shared: &R, _: usize, me: usize, wait: &impl Waiter) {
        wait.until(|| shared.load(TURN) == me as u64);
    }

    fn leave(shared: &R, n: usize, me: usize) {
        shared.store(TURN, ((me + 1) % n) as u64);
    }

    fn evict(shared: &R, n: usize, me: usize) {
        if shared.load(TURN) == me as u64 {
            Self::leave(shared, n, me);
        }
    }
}
