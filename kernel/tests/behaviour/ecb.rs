//! Waits on long lists of ECBs.

use crate::support::{until, watched};
use std::thread;
use std::time::Duration;
use udegi::{Ecb, ErrorKind};

const LENGTH: usize = 1024;
const COUNTS: [usize; 6] = [1, 2, 5, 512, 1023, 1024];

/// Every index of the list once, out of order.
fn scattered(turn: usize) -> usize {
    (turn * 389 + 1023) % LENGTH
}

fn posted(ecbs: &[Ecb]) -> usize {
    ecbs.iter().filter_map(Ecb::code).count()
}

#[test]
fn a_list_wait_ends_at_the_post_that_makes_up_its_count() {
    watched(|| {
        for count in COUNTS {
            let ecbs = [const { Ecb::new() }; LENGTH];
            thread::scope(|scope| {
                let waiter =
                    scope.spawn(|| Ecb::wait_list(&ecbs.each_ref(), count).map(|()| posted(&ecbs)));
                until(|| ecbs.iter().all(Ecb::has_waiter));
                for turn in 0..count {
                    // A waiter that would return one post early gets the chance to.
                    if turn + 1 == count {
                        thread::sleep(Duration::from_millis(2));
                    }
                    ecbs[scattered(turn)].post(turn as u32).unwrap();
                }
                assert_eq!(waiter.join().unwrap().unwrap(), count);
            });
            for turn in 0..LENGTH {
                assert_eq!(ecbs[scattered(turn)].code(), (turn < count).then_some(turn as u32));
            }
            assert!(!ecbs.iter().any(Ecb::has_waiter));
        }
    });
}

#[test]
fn no_post_is_lost_when_several_tasks_race_the_start_of_a_list_wait() {
    watched(|| {
        for count in COUNTS.repeat(5) {
            let ecbs = &[const { Ecb::new() }; LENGTH];
            thread::scope(|scope| {
                for first in 0..4 {
                    scope.spawn(move || {
                        let turns = (first..count).step_by(4);
                        turns.for_each(|turn| ecbs[scattered(turn)].post(0).unwrap());
                    });
                }
                Ecb::wait_list(&ecbs.each_ref(), count).unwrap();
                assert_eq!(posted(ecbs), count);
            });
            assert!(!ecbs.iter().any(Ecb::has_waiter));
        }
    });
}

#[test]
fn a_list_one_post_short_times_out_and_keeps_its_posts() {
    watched(|| {
        for count in COUNTS {
            let ecbs = [const { Ecb::new() }; LENGTH];
            (1..count).for_each(|turn| ecbs[scattered(turn)].post(7).unwrap());
            let answer = Ecb::wait_list_timeout(&ecbs.each_ref(), count, Duration::from_millis(2));
            assert_eq!(answer.unwrap_err().kind(), ErrorKind::TimedOut);
            assert_eq!(posted(&ecbs), count - 1);
            assert!(!ecbs.iter().any(Ecb::has_waiter));
        }
    });
}

#[test]
fn a_list_with_another_tasks_ecb_is_refused_and_leaves_that_task_waiting() {
    watched(|| {
        let ecbs = [const { Ecb::new() }; LENGTH];
        thread::scope(|scope| {
            let first = scope.spawn(|| ecbs[700].wait());
            until(|| ecbs[700].has_waiter());
            assert_eq!(Ecb::wait_list(&ecbs.each_ref(), 1).unwrap_err().kind(), ErrorKind::Busy);
            assert_eq!(ecbs.iter().filter(|ecb| ecb.has_waiter()).count(), 1);
            ecbs[700].post(3).unwrap();
            assert_eq!(first.join().unwrap().unwrap(), 3);
        });
    });
}

#[test]
fn an_ecb_counts_as_often_as_the_list_has_it() {
    watched(|| {
        let ecbs = [const { Ecb::new() }; LENGTH];
        let list: Vec<_> = (0..3 * LENGTH).map(|turn| &ecbs[scattered(turn)]).collect();
        thread::scope(|scope| {
            let waiter = scope.spawn(|| Ecb::wait_list(&list, 7).map(|()| posted(&ecbs)));
            until(|| ecbs.iter().all(Ecb::has_waiter));
            (0..3).for_each(|turn| ecbs[scattered(turn)].post(0).unwrap());
            assert_eq!(waiter.join().unwrap().unwrap(), 3);
        });
        assert!(!ecbs.iter().any(Ecb::has_waiter));
    });
}
