//! Saito's algorithm (1976): Knuth's, with a walk that starts at the caller's neighbour and goes
//! one way, so that on a ring it can be a message.
//!
//! The paper, as printed, also sets k = i − 1 on leaving. The walk favours participant k − 1 and
//! puts k last, so of two participants the one that leaves would be favoured for ever. Here `k`
//! stays with whoever entered last.

use super::Protocol;
use super::control::{self, IDLE, K, WANTING, claim, control, is_idle};
use super::registers::{Registers, Waiter};

pub struct Saito;

/// Walks j = me + 1, me + 2, … round the ring: true when j = k or on returning to `me`, false at a
/// j that is not idle. It reads `k` afresh at each step.
fn my_turn(shared: &(impl Registers + ?Sized), n: usize, me: usize) -> bool {
    let verdict = |j| {
        if shared.load(K) == j as u64 { Some(true) } else { (!is_idle(shared, j)).then_some(false) }
    };
    (me + 1..n).chain(0..me).find_map(verdict).unwrap_or(true)
}

impl<R: Registers + ?Sized> Protocol<R> for Saito {
    fn registers(n: usize) -> usize {
        control::registers(n)
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        shared.store(control(me), WANTING);
        wait.until(|| my_turn(shared, n, me) && claim(shared, n, me, || true));
        shared.store(K, me as u64);
    }

    fn leave(shared: &R, _: usize, me: usize) {
        shared.store(control(me), IDLE);
    }

    fn evict(shared: &R, n: usize, me: usize) {
        Self::leave(shared, n, me);
    }
}
