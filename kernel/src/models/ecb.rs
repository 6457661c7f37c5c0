//! WAIT against POST.

use super::{Guarded, SOME_TIME, free, model};
use crate::ErrorKind;
use crate::services::ecb::{RawEcb, wait};
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::AtomicU32;
use crate::system::clock::Deadline::Never;

struct Events {
    ecbs: [RawEcb; 2],
    data: [Guarded; 2],
}

fn events() -> Events {
    Events { ecbs: [RawEcb::new(), RawEcb::new()], data: Default::default() }
}

fn post<const WHICH: usize>(me: Caller<'_>, events: &Events) {
    events.data[WHICH].add();
    events.ecbs[WHICH].post_in(me.kernel, 7).unwrap();
}

fn no_mark_is_left(_: Caller<'_>, events: &Events) {
    assert!(events.ecbs.iter().all(|ecb| ecb.state().mark().is_none()));
}

#[test]
fn a_post_always_ends_the_wait_and_publishes_what_came_before() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, events.ecbs[..1].iter(), 1, Never).unwrap();
        assert_eq!((events.ecbs[0].state().code(), events.data[0].get()), (Some(7), 1));
    }
    model(5, events, &[waiter, post::<0>], no_mark_is_left);
}

#[test]
fn a_list_wait_for_both_ends_after_both_posts() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, events.ecbs.iter(), 2, Never).unwrap();
        assert_eq!(events.data.each_ref().map(Guarded::get), [1, 1]);
    }
    model(2, events, &[waiter, post::<0>, post::<1>], no_mark_is_left);
}

#[test]
fn a_list_wait_for_one_loses_neither_post() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, events.ecbs.iter(), 1, Never).unwrap();
        assert!(events.ecbs.iter().any(|ecb| ecb.state().code() == Some(7)));
    }
    model(2, events, &[waiter, post::<0>, post::<1>], |_, events| {
        assert!(events.ecbs.iter().all(|ecb| ecb.state().code() == Some(7)));
    });
}

/// The POST that is taken may count or not. The one after it must.
fn post_take_and_post(me: Caller<'_>, events: &Events) {
    events.ecbs[0].post_in(me.kernel, 1).unwrap();
    events.ecbs[0].take_in(me.kernel);
    events.ecbs[0].post_in(me.kernel, 2).unwrap();
}

#[test]
fn a_post_that_is_taken_while_the_list_is_marked_loses_no_later_one() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, events.ecbs.iter(), 1, Never).unwrap();
    }
    model(4, events, &[waiter, post_take_and_post], no_mark_is_left);
}

#[test]
fn nor_does_it_if_the_ecb_is_in_the_list_twice() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, [0, 1, 0].iter().map(|&index| &events.ecbs[index]), 2, Never).unwrap();
    }
    model(3, events, &[waiter, post_take_and_post], no_mark_is_left);
}

#[test]
fn a_post_that_races_a_timeout_stays_posted() {
    fn waiter(me: Caller<'_>, events: &Events) {
        match wait(me, events.ecbs[..1].iter(), 1, SOME_TIME) {
            Ok(()) => assert_eq!(events.data[0].get(), 1),
            Err(error) => assert_eq!(error.kind(), ErrorKind::TimedOut),
        }
    }
    model(5, events, &[waiter, post::<0>], |_, events| {
        assert_eq!(events.ecbs[0].state().code(), Some(7))
    });
}

#[test]
fn the_waiter_may_free_the_ecb_at_once() {
    fn waiter(me: Caller<'_>, events: &Events) {
        wait(me, events.ecbs[..1].iter(), 1, Never).unwrap();
        // SAFETY: an ECB is one atomic word.
        let word = unsafe { &*std::ptr::from_ref(&events.ecbs[0]).cast::<AtomicU32>() };
        free(word, |word| word.with_mut(|bits| *bits = 0));
    }
    model(5, events, &[waiter, post::<0>], no_mark_is_left);
}
