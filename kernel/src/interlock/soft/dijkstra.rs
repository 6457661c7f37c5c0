//! Dijkstra's algorithm (1965), the first for any number of participants. Whoever finds that `k`
//! names an idle participant takes it, so a slow one may never get it.
//!
//! `wanting[i]` and `claiming[i]` are the paper's `b[i]` and `c[i]` negated, so that 0 is idle.

use super::Protocol;
use super::registers::{Registers, Waiter};

pub struct Dijkstra;

const K: usize = 0;

const fn wanting(i: usize) -> usize {
    1 + i
}

const fn claiming(n: usize, i: usize) -> usize {
    1 + n + i
}

impl<R: Registers + ?Sized> Protocol<R> for Dijkstra {
    fn registers(n: usize) -> usize {
        1 + 2 * n
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        let has_k = || shared.load(K) == me as u64;
        shared.store(wanting(me), 1);
        wait.until(|| {
            if !has_k() {
                shared.store(claiming(n, me), 0);
                if shared.load(wanting(shared.load(K) as usize)) != 0 {
                    return false;
                }
                shared.store(K, me as u64);
                if !has_k() {
                    return false;
                }
            }
            shared.store(claiming(n, me), 1);
            (0..me).chain(me + 1..n).all(|j| shared.load(claiming(n, j)) == 0)
        });
    }

    fn leave(shared: &R, n: usize, me: usize) {
        shared.store(claiming(n, me), 0);
        shared.store(wanting(me), 0);
    }

    fn evict(shared: &R, n: usize, me: usize) {
        Self::leave(shared, n, me);
    }
}
