//! The hardware's way, for comparison: one register, which holds 0 or the holder plus one.

use super::Protocol;
use super::registers::{Hardware, Waiter};

pub struct TestAndSet;

const HOLDER: usize = 0;

impl<R: Hardware + ?Sized> Protocol<R> for TestAndSet {
    fn registers(_: usize) -> usize {
        1
    }

    fn enter(shared: &R, _: usize, me: usize, wait: &impl Waiter) {
        wait.until(|| shared.load(HOLDER) == 0 && shared.test_and_set(HOLDER, me as u64 + 1));
    }

    fn leave(shared: &R, _: usize, _: usize) {
        shared.store(HOLDER, 0);
    }

    fn evict(shared: &R, n: usize, me: usize) {
        if shared.load(HOLDER) == me as u64 + 1 {
            Self::leave(shared, n, me);
        }
    }
}
