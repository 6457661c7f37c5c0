//! A tournament tree, which makes a mutex for `n` out of mutexes for two. A participant wins each
//! match from its leaf up to the root, and gives them up from the root down.
//!
//! The tree is numbered like a heap: matches are `1..n`, and participant `i` is leaf `n + i`.

use super::Protocol;
use super::registers::{Registers, Waiter};
use std::marker::PhantomData;

/// A mutex for two, in which a side whose flag is down holds nobody up.
pub trait Pair {
    fn enter(shared: &(impl Registers + ?Sized), seat: Seat, wait: &impl Waiter);
    fn leave(shared: &(impl Registers + ?Sized), seat: Seat);
}

/// A participant's place in one match, which has three registers: a flag for each side, and `turn`.
///
/// A flag that is up holds its participant's number plus one. Only the winner of the match below
/// writes it, so an eviction can tell exactly how far a participant had climbed.
#[derive(Clone, Copy)]
pub struct Seat {
    first_register: usize,
    side: usize,
    participant: usize,
}

pub const DOWN: u64 = 0;

impl Seat {
    /// The seat of `me` in the match that is `height` above its leaf, from 0.
    fn at(n: usize, me: usize, height: u32) -> Self {
        let below = (n + me) >> height;
        Self { first_register: 3 * (below / 2 - 1), side: below % 2, participant: me }
    }

    pub fn my_flag(self) -> usize {
        self.first_register + self.side
    }

    pub fn their_flag(self) -> usize {
        self.first_register + 1 - self.side
    }

    pub fn turn(self) -> usize {
        self.first_register + 2
    }

    /// The value of `turn` that favours this side.
    pub fn mine(self) -> u64 {
        self.side as u64
    }

    pub fn theirs(self) -> u64 {
        1 - self.mine()
    }

    pub fn up(self) -> u64 {
        self.participant as u64 + 1
    }
}

/// The seats of `me`, from its leaf to the root.
fn seats(n: usize, me: usize) -> impl DoubleEndedIterator<Item = Seat> {
    (0..(n + me).ilog2()).map(move |height| Seat::at(n, me, height))
}

pub struct Tournament<P>(PhantomData<P>);

impl<R: Registers + ?Sized, P: Pair> Protocol<R> for Tournament<P> {
    fn registers(n: usize) -> usize {
        3 * (n - 1)
    }

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter) {
        seats(n, me).for_each(|seat| P::enter(shared, seat, wait));
    }

    fn leave(shared: &R, n: usize, me: usize) {
        seats(n, me).rev().for_each(|seat| P::leave(shared, seat));
    }

    fn evict(shared: &R, n: usize, me: usize) {
        for seat in seats(n, me).rev() {
            if shared.load(seat.my_flag()) == seat.up() {
                shared.store(seat.my_flag(), DOWN);
            }
        }
    }
}
