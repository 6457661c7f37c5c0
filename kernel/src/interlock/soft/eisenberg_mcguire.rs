//! Eisenberg and McGuire's algorithm (1972): Knuth's, except that whoever leaves hands `k` to the
//! next participant that is waiting, and nobody enters past the one that holds it.

use super::Protocol;
use super::control::{self, IDLE, K, WANTING, claim, control, is_idle};
use super::registers::{Registers, Waiter};

pub struct EisenbergMcGuire;

/// Walks j = k, k + 1, … round the ring: true on reaching `me`, false at a j that is not idle.
fn my_turn(shared: &(impl Registers + ?Sized), n: usize, me: usize) -> bool {
    let k = shared.load(K) as usize;
    let idle = |j| is_idle(shared, j);
    if k <= me { (k..me).all(idle) } else { (k..n).chain(0..me).all(idle) }
}

impl<R: Registers + ?Sized> Protocol<R> for EisenbergMcGuire {
    fn registers(n: usize) -> usize {
        control::registers(n)
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        let k_gives_way = || {
            let k = shared.load(K) as usize;
            k == me || is_idle(shared, k)
        };
        shared.store(control(me), WANTING);
        wait.until(|| my_turn(shared, n, me) && claim(shared, n, me, k_gives_way));
        shared.store(K, me as u64);
    }

    fn leave(shared: &R, n: usize, me: usize) {
        if let Some(next) = (me + 1..n).chain(0..me).find(|&j| !is_idle(shared, j)) {
            shared.store(K, next as u64);
        }
        shared.store(control(me), IDLE);
    }

    /// `k` may name an idle participant, so it stays as it is.
    fn evict(shared: &R, _: usize, me: usize) {
        shared.store(control(me), IDLE);
    }
}
