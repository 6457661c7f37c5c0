//! Waits that involve two objects: a cycle of keys, a list of keys, and a condition and its key.

use super::{Guarded, SOME_TIME, model};
use crate::services::condition::RawCondition;
use crate::services::key::{Attributes, Gather, RawKey};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::Deadline::{self, Never, Now};
use crate::{ErrorKind, Mode, Queue};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

struct World {
    keys: [RawKey; 2],
    changed: RawCondition,
    /// Changed only by a task that holds the first key alone.
    data: Guarded,
    /// Hidden from loom, so that counting orders nothing.
    deadlocks: AtomicU32,
}

const MAKERS: [fn() -> World; 2] = [|| world(Queue::Any), || world(Queue::Priority)];

fn world(queue: Queue) -> World {
    World {
        keys: [(); 2].map(|()| RawKey::new(Attributes::new(queue, 0, false, false))),
        changed: RawCondition::new(),
        data: Guarded::default(),
        deadlocks: AtomicU32::new(0),
    }
}

impl World {
    /// Runs `inside` under a key, unless the wait for it fails.
    fn under(
        &self,
        me: Caller<'_>,
        index: usize,
        mode: Mode,
        end: Deadline,
        inside: impl FnOnce(),
    ) {
        match self.keys[index].acquire(me, mode, end).map_err(|error| error.kind()) {
            Ok(_) => {
                inside();
                self.keys[index].release(me).unwrap();
            }
            Err(ErrorKind::Deadlock) => drop(self.deadlocks.fetch_add(1, Relaxed)),
            Err(kind) => assert!(kind == ErrorKind::TimedOut && !matches!(end, Never)),
        }
    }

    fn nest(&self, me: Caller<'_>, outer: usize, mode: Mode, end: Deadline) {
        self.under(me, outer, mode, Never, || {
            self.under(me, 1 - outer, Mode::Exclusive, end, || self.add());
        });
    }

    fn add(&self) {
        self.data.add();
    }

    /// Checks that both keys are free, and returns the additions and the deadlocks.
    fn outcome(&self, me: Caller<'_>) -> (u32, u32) {
        for key in &self.keys {
            let _ = key.acquire(me, Mode::Exclusive, Now).unwrap();
        }
        (self.data.get(), self.deadlocks.load(Relaxed))
    }
}

fn forwards(me: Caller<'_>, world: &World) {
    world.nest(me, 0, Mode::Exclusive, Never);
}

fn backwards(me: Caller<'_>, world: &World) {
    world.nest(me, 1, Mode::Exclusive, Never);
}

fn gatherer(me: Caller<'_>, world: &World) {
    let mut gather = Gather::new(me, world.keys.iter()).unwrap();
    gather.lock(me, Never).unwrap();
    world.add();
    gather.unlock(me).unwrap();
}

#[test]
fn opposite_orders_never_hang_and_at_most_one_task_fails() {
    static CYCLES: AtomicU32 = AtomicU32::new(0);
    fn check(me: Caller<'_>, world: &World) {
        let (added, deadlocks) = world.outcome(me);
        assert!(matches!((added, deadlocks), (2, 0) | (1, 1)));
        CYCLES.fetch_add(deadlocks, Relaxed);
    }
    for make in MAKERS {
        model(2, make, &[forwards, backwards], check);
        assert!(CYCLES.swap(0, Relaxed) > 0);
        model(1, make, &[forwards, |me, world| world.nest(me, 1, Mode::Shared, Never)], check);
        assert!(CYCLES.swap(0, Relaxed) > 0);
    }
}

#[test]
fn one_order_with_timeouts_is_never_taken_for_a_cycle() {
    for make in MAKERS {
        model(
            2,
            make,
            &[
                |me, world| world.nest(me, 0, Mode::Exclusive, SOME_TIME),
                |me, world| {
                    world.under(me, 1, Mode::Exclusive, Never, || ());
                    forwards(me, world);
                },
            ],
            |me, world| assert_eq!(world.outcome(me).1, 0),
        );
    }
}

#[test]
fn a_list_deadlocks_with_neither_a_list_nor_a_plain_locker() {
    for make in MAKERS {
        model(2, make, &[gatherer, gatherer], |me, world| assert_eq!(world.outcome(me), (2, 0)));
        model(1, make, &[gatherer, backwards], |me, world| assert_eq!(world.outcome(me), (2, 0)));
    }
}

fn wait_for_data(me: Caller<'_>, world: &World) {
    world.under(me, 0, Mode::Exclusive, Never, || {
        if world.data.get() == 0 {
            world.changed.wait_in(me, &world.keys[0], Never).unwrap();
        }
        assert_eq!(world.data.get(), 1);
    });
}

fn wait_a_while(me: Caller<'_>, world: &World) {
    world.under(me, 0, Mode::Exclusive, Never, || {
        match world.changed.wait_in(me, &world.keys[0], SOME_TIME) {
            Ok(()) => assert_eq!(world.data.get(), 1),
            Err(error) => assert_eq!(error.kind(), ErrorKind::TimedOut),
        }
    });
}

/// Signals after it has released the key, and with the same shortcut as every caller.
fn provide_data(me: Caller<'_>, world: &World) {
    world.under(me, 0, Mode::Exclusive, Never, || world.add());
    if world.changed.may_have_waiters() {
        world.changed.signal_in(me, 1).unwrap();
    }
}

#[test]
fn a_signal_is_not_lost_and_a_waiter_returns_with_the_key() {
    let check = |me: Caller<'_>, world: &World| assert_eq!(world.outcome(me), (1, 0));
    model(2, MAKERS[0], &[wait_for_data, provide_data], check);
    model(1, MAKERS[1], &[wait_for_data, provide_data], check);
}

#[test]
fn a_signal_and_a_timeout_have_one_winner() {
    let check = |me: Caller<'_>, world: &World| assert_eq!(world.outcome(me), (1, 0));
    for make in MAKERS {
        model(1, make, &[wait_a_while, provide_data], check);
    }
}

#[test]
fn a_broadcast_that_moves_waiters_to_the_key_loses_none() {
    fn provide_under_key(me: Caller<'_>, world: &World) {
        world.under(me, 0, Mode::Exclusive, Never, || {
            world.add();
            world.changed.signal_in(me, usize::MAX).unwrap();
        });
    }
    let check = |me: Caller<'_>, world: &World| assert_eq!(world.outcome(me), (1, 0));
    for make in [MAKERS[0], || world(Queue::Fifo)] {
        model(1, make, &[wait_for_data, provide_under_key], check);
        model(1, make, &[wait_a_while, provide_under_key], check);
    }
}
