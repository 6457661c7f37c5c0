//! P* against V*.

use super::{Guarded, SOME_TIME, free_word, model};
use crate::Queue;
use crate::services::semaphore::{Change, RawSemaphore, apply};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::Deadline::{self, Never};

const P: Change = Change { delta: -1, bound: 0 };
/// V* with a ceiling of 1.
const V: Change = Change { delta: 1, bound: 1 };

struct Pair {
    semaphores: [RawSemaphore; 2],
    data: Guarded,
}

fn pair() -> Pair {
    Pair {
        semaphores: [Queue::Any, Queue::Fifo].map(|queue| RawSemaphore::new(0, queue, false)),
        data: Guarded::default(),
    }
}

impl Pair {
    fn step(&self, me: Caller<'_>, which: usize, change: Change, deadline: Deadline) -> bool {
        apply(me, std::iter::once((&self.semaphores[which], change)), deadline).is_ok()
    }
}

fn both_are_zero(me: Caller<'_>, pair: &Pair) {
    assert_eq!(
        pair.semaphores.each_ref().map(|semaphore| semaphore.value_in(|| Some(me.kernel))),
        [0, 0]
    );
}

fn give<const WHICH: usize>(me: Caller<'_>, pair: &Pair) {
    assert!(pair.step(me, WHICH, V, Never));
}

#[test]
fn p_star_and_v_star_wake_each_other() {
    fn producer(me: Caller<'_>, pair: &Pair) {
        pair.data.add();
        give::<0>(me, pair);
        give::<0>(me, pair);
    }
    fn consumer(me: Caller<'_>, pair: &Pair) {
        for _ in 0..2 {
            assert!(pair.step(me, 0, P, Never));
            assert_eq!(pair.data.get(), 1);
        }
    }
    model(3, pair, &[producer, consumer], both_are_zero);
}

#[test]
fn a_unit_that_races_a_timeout_is_taken_or_left() {
    fn impatient(me: Caller<'_>, pair: &Pair) {
        if pair.step(me, 0, P, SOME_TIME) {
            pair.data.add();
        }
    }
    model(4, pair, &[give::<0>, impatient], |me, pair| {
        assert_eq!(pair.semaphores[0].value_in(|| Some(me.kernel)) + i64::from(pair.data.get()), 1);
    });
}

#[test]
fn a_wait_for_two_semaphores_ends_after_both_are_given() {
    fn takes_both(me: Caller<'_>, pair: &Pair) {
        apply(me, pair.semaphores.iter().map(|semaphore| (semaphore, P)), Never).unwrap();
    }
    model(2, pair, &[takes_both, give::<0>, give::<1>], both_are_zero);
}

#[test]
fn the_taker_may_free_the_semaphore_at_once() {
    fn taker(me: Caller<'_>, pair: &Pair) {
        assert!(pair.step(me, 0, P, Never));
        free_word(&pair.semaphores[0]);
        pair.data.add();
    }
    model(4, pair, &[give::<0>, taker], |_, pair| assert_eq!(pair.data.get(), 1));
}
