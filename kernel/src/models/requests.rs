//! How the two sides of a request queue sleep and wake, and hand requests over.

use super::{Guarded, SOME_TIME, model};
use crate::services::ecb::{self, RawEcb};
use crate::services::requests::RawRequests;
use crate::services::requests::sleepers::Sleepers;
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{AtomicU32, Relaxed};
use crate::system::clock::Deadline::{self, Never, Now};
use crate::{ErrorKind, Queue};

struct Desk {
    queue: RawRequests<u32>,
    watch: RawEcb,
    served: Guarded,
    accepted: Guarded,
}

/// A FIFO queue has locks of its own, and every other kind keeps its requests under a key.
const FIFO: bool = true;
const KEYED: bool = false;

fn desk<const IS_FIFO: bool, const CAPACITY: usize>() -> Desk {
    let (served, accepted) = Default::default();
    let discipline = if IS_FIFO { Queue::Fifo } else { Queue::Priority };
    Desk {
        queue: RawRequests::new(discipline, CAPACITY, None),
        watch: RawEcb::new(),
        served,
        accepted,
    }
}

/// An empty queue of each kind.
fn desks<const CAPACITY: usize>() -> [fn() -> Desk; 2] {
    [desk::<FIFO, CAPACITY>, desk::<KEYED, CAPACITY>]
}

impl Desk {
    fn put(&self, me: Caller<'_>, request: u32) -> Result<(), ErrorKind> {
        self.queue.put_in(me, &mut Some(request), 0, Never).map_err(|error| error.kind())
    }

    fn take(&self, me: Caller<'_>, deadline: Deadline) -> Result<u32, ErrorKind> {
        self.queue.take_in(me, deadline).map_err(|error| error.kind())
    }
}

fn put(me: Caller<'_>, desk: &Desk) {
    desk.put(me, 1).unwrap();
}

fn take(me: Caller<'_>, desk: &Desk) {
    assert_eq!(desk.take(me, Never), Ok(1));
}

fn is_idle(me: Caller<'_>, desk: &Desk) {
    assert_eq!((desk.queue.length(), desk.queue.waiters_in(me.kernel)), (0, 0));
}

#[test]
fn a_put_wakes_a_server() {
    for desk in desks::<0>() {
        model(2, desk, &[take, put], is_idle);
    }
}

#[test]
fn a_take_wakes_a_producer() {
    fn producer(me: Caller<'_>, desk: &Desk) {
        (0..2).for_each(|_| put(me, desk));
    }
    for desk in desks::<1>() {
        model(1, desk, &[producer, take], |me, desk| assert_eq!(desk.take(me, Now), Ok(1)));
    }
}

/// With room for one, each request also has a block of its own.
#[test]
fn a_fifo_queue_hands_over_in_order_what_was_written_before_the_put() {
    fn producer(me: Caller<'_>, desk: &Desk) {
        desk.put(me, desk.accepted.add()).unwrap();
        desk.put(me, desk.served.add() + 1).unwrap();
    }
    fn server(me: Caller<'_>, desk: &Desk) {
        assert_eq!(desk.take(me, Never), Ok(desk.accepted.get()));
        assert_eq!(desk.take(me, Never), Ok(desk.served.get() + 1));
    }
    for desk in [desk::<FIFO, 0>, desk::<FIFO, 1>] {
        model(2, desk, &[producer, server], is_idle);
    }
}

/// Requests that are only counted, as a FIFO queue's are to its sleepers.
struct Counter(Sleepers, AtomicU32);

impl Counter {
    fn new() -> Self {
        Self(Sleepers::new(), AtomicU32::new(0))
    }

    fn put(&self, me: Caller<'_>) {
        self.1.fetch_add(1, Relaxed);
        self.0.wake(|| me, 1);
    }

    fn take(&self, me: Caller<'_>, deadline: Deadline) -> bool {
        let attempt = || self.1.fetch_update(Relaxed, Relaxed, |n| n.checked_sub(1)).ok().map(Ok);
        self.0.wait(me, deadline, attempt).is_some()
    }
}

/// The second server's first look may take the request that the first was woken for.
#[test]
fn a_server_that_withdraws_leaves_none_asleep_beside_a_request() {
    fn sleeper(me: Caller<'_>, counter: &Counter) {
        assert!(counter.take(me, Never));
    }
    fn rival(me: Caller<'_>, counter: &Counter) {
        counter.put(me);
        counter.put(me);
        assert!(counter.take(me, Never));
    }
    model(2, Counter::new, &[sleeper, rival], |me, counter| {
        assert_eq!((counter.1.load(Relaxed), counter.0.count(me.kernel)), (0, 0));
    });
}

#[test]
fn a_request_that_races_a_timeout_is_served_or_left() {
    fn impatient(me: Caller<'_>, desk: &Desk) {
        if desk.take(me, SOME_TIME).is_err() {
            take(me, desk);
        }
    }
    for desk in desks::<0>() {
        model(2, desk, &[impatient, put], is_idle);
    }
}

#[test]
fn a_put_that_races_the_close_is_refused_or_served() {
    fn producer(me: Caller<'_>, desk: &Desk) {
        if desk.put(me, 1).is_ok() {
            desk.accepted.add();
        }
    }
    fn closer(me: Caller<'_>, desk: &Desk) {
        desk.queue.close_in(me).unwrap();
        while desk.take(me, Never).is_ok() {
            desk.served.add();
        }
    }
    for desk in desks::<0>() {
        model(3, desk, &[producer, closer], |_, desk| {
            assert_eq!(desk.served.get(), desk.accepted.get());
        });
    }
}

#[test]
fn the_close_wakes_a_server() {
    fn server(me: Caller<'_>, desk: &Desk) {
        assert_eq!(desk.take(me, Never), Err(ErrorKind::Closed));
    }
    for desk in desks::<0>() {
        model(3, desk, &[server, |me, desk| desk.queue.close_in(me).unwrap()], is_idle);
    }
}

#[test]
fn a_watch_that_is_cleared_without_a_fence_misses_no_request() {
    fn server(me: Caller<'_>, desk: &Desk) {
        desk.watch.post_in(me.kernel, 0).unwrap();
        // SAFETY: the two are parts of one desk.
        unsafe { desk.queue.watch_in(me, &desk.watch) }.unwrap();
        // SAFETY: an ECB is a bare word.
        let word = unsafe { &*std::ptr::from_ref(&desk.watch).cast::<AtomicU32>() };
        loop {
            word.swap(0, Relaxed);
            if desk.take(me, Now).is_ok() {
                return;
            }
            ecb::wait(me, std::iter::once(&desk.watch), 1, Never).unwrap();
        }
    }
    for desk in desks::<0>() {
        model(2, desk, &[server, put], is_idle);
    }
}
