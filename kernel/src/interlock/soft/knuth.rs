//! Knuth's algorithm (1966). The turn runs down the ring from `k`, and whoever leaves goes last.

use super::Protocol;
use super::control::{self, IDLE, K, WANTING, claim, control, is_idle};
use super::registers::{Registers, Waiter};

pub struct Knuth;

/// Walks j = k, k − 1, … round the ring: true on reaching `me`, false at a j that is not idle.
fn my_turn(shared: &(impl Registers + ?Sized), n: usize, me: usize) -> bool {
    let k = shared.load(K) as usize;
    let idle = |j| is_idle(shared, j);
    if k >= me {
        (me + 1..k + 1).rev().all(idle)
    } else {
        (0..k + 1).rev().chain((me + 1..n).rev()).all(idle)
    }
}

impl<R: Registers + ?Sized> Protocol<R> for Knuth {
    fn registers(n: usize) -> usize {
        control::registers(n)
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        shared.store(control(me), WANTING);
        wait.until(|| my_turn(shared, n, me) && claim(shared, n, me, || true));
        shared.store(K, me as u64);
    }

    fn leave(shared: &R, n: usize, me: usize) {
        shared.store(K, me.checked_sub(1).unwrap_or(n - 1) as u64);
        shared.store(control(me), IDLE);
    }

    /// `k` may name an idle participant, so it stays as it is.
    fn evict(shared: &R, _: usize, me: usize) {
        shared.store(control(me), IDLE);
    }
}
