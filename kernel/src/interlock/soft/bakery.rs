//! Lamport's bakery (1974). Each participant takes a number above all that it sees, and the lowest
//! is served. At a billion entries a second, 64-bit numbers last five centuries.

use super::Protocol;
use super::registers::{Registers, Waiter};

pub struct Bakery;

const fn choosing(i: usize) -> usize {
    i
}

const fn number(n: usize, i: usize) -> usize {
    n + i
}

impl<R: Registers + ?Sized> Protocol<R> for Bakery {
    fn registers(n: usize) -> usize {
        2 * n
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        shared.store(choosing(me), 1);
        let mine = 1 + (0..n).map(|j| shared.load(number(n, j))).fold(0, u64::max);
        shared.store(number(n, me), mine);
        shared.store(choosing(me), 0);
        for j in (0..n).filter(|&j| j != me) {
            wait.until(|| shared.load(choosing(j)) == 0);
            wait.until(|| {
                let theirs = shared.load(number(n, j));
                theirs == 0 || (mine, me) < (theirs, j)
            });
        }
    }

    fn leave(shared: &R, n: usize, me: usize) {
        shared.store(number(n, me), 0);
    }

    fn evict(shared: &R, n: usize, me: usize) {
        shared.store(number(n, me), 0);
        shared.store(choosing(me), 0);
    }
}
