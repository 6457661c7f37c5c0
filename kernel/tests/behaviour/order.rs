//! The exact order of service in FIFO and priority queues.

use crate::support::{Arrival, Gate, order_of_service, scaled, semaphore, until, watched};
use std::cmp::Reverse;
use std::thread;
use std::time::Duration;
use udegi::{Ecb, ErrorKind, Key, KeyOptions, Queue, Semaphore};

const PRIORITIES: [i32; 7] = [0, 5, i32::MIN, 5, -1, i32::MAX, 0];

fn with_priorities(priorities: impl IntoIterator<Item = i32>) -> Vec<Arrival> {
    priorities.into_iter().map(|priority| Arrival { priority, timeout: None }).collect()
}

/// Hundreds of arrivals with 13 priorities, of whom every third times out while others arrive.
fn crowd() -> Vec<Arrival> {
    let arrival = |index: usize| Arrival {
        priority: (index * index / 3 % 13) as i32 - 6,
        timeout: (index % 3 == 1).then(|| Duration::from_millis(1 + index as u64 * 7 % 40)),
    };
    (0..scaled(450)).map(arrival).collect()
}

fn patient(arrivals: &[Arrival]) -> Vec<usize> {
    (0..arrivals.len()).filter(|&index| arrivals[index].timeout.is_none()).collect()
}

/// The tests that keys and semaphores must both pass.
macro_rules! order_tests {
    ($gate:ident) => {
        mod $gate {
            use super::*;

            #[test]
            fn fifo_serves_in_order_of_arrival_whatever_the_priorities() {
                watched(|| {
                    let arrivals = with_priorities(PRIORITIES);
                    let served = order_of_service(&Gate::$gate(Queue::Fifo), &arrivals);
                    assert_eq!(served, [0, 1, 2, 3, 4, 5, 6]);
                });
            }

            #[test]
            fn priority_serves_the_highest_first_and_equals_in_order_of_arrival() {
                watched(|| {
                    let arrivals = with_priorities(PRIORITIES);
                    let served = order_of_service(&Gate::$gate(Queue::Priority), &arrivals);
                    assert_eq!(served, [5, 1, 3, 0, 6, 4, 2]);
                });
            }

            #[test]
            fn fifo_keeps_a_crowd_in_order_when_some_time_out() {
                watched(|| {
                    let served = order_of_service(&Gate::$gate(Queue::Fifo), &crowd());
                    assert_eq!(served, patient(&crowd()));
                });
            }

            #[test]
            fn priority_keeps_a_crowd_in_order_when_some_time_out() {
                watched(|| {
                    let arrivals = crowd();
                    let mut expected = patient(&arrivals);
                    expected.sort_by_key(|&index| Reverse(arrivals[index].priority));
                    let served = order_of_service(&Gate::$gate(Queue::Priority), &arrivals);
                    assert_eq!(served, expected);
                });
            }
        }
    };
}
order_tests!(key);
order_tests!(semaphore);

#[test]
fn a_try_does_not_overtake_the_waiter_for_a_fifo_key() {
    watched(|| {
        let key = Key::with(KeyOptions::new().queue(Queue::Fifo));
        for _ in 0..scaled(50) {
            let (held, tried) = (key.lock().unwrap(), Ecb::new());
            thread::scope(|scope| {
                scope.spawn(|| key.lock().map(|_held| tried.wait().unwrap()).unwrap());
                until(|| key.waiters() == 1);
                drop(held);
                let attempt = key.try_lock().map(drop).map_err(|error| error.kind());
                tried.post(0).unwrap();
                assert_eq!(attempt, Err(ErrorKind::Busy));
            });
        }
    });
}

#[test]
fn only_a_fifo_semaphore_keeps_a_small_request_behind_a_large_one() {
    watched(|| {
        for queue in crate::support::QUEUES {
            let units = semaphore(queue, 2);
            let look = |bound| Semaphore::apply_timeout(&[units.step(-1, bound)], Duration::ZERO);
            thread::scope(|scope| {
                scope.spawn(|| Semaphore::apply(&[units.step(-5, 0)]).unwrap());
                until(|| units.waiters() == 1);
                let (same_bound, other_bound) = (look(0).is_ok(), look(-1).is_ok());
                Semaphore::apply(&[units.step(5 - units.value(), Semaphore::NO_CEILING)]).unwrap();
                assert_eq!((same_bound, other_bound), (queue != Queue::Fifo, true), "{queue:?}");
            });
            assert_eq!(units.value(), 0);
        }
    });
}

#[test]
fn a_large_request_that_times_out_lets_those_behind_it_pass() {
    watched(|| {
        let units = semaphore(Queue::Fifo, 1);
        thread::scope(|scope| {
            let large = scope.spawn(|| {
                Semaphore::apply_timeout(&[units.step(-5, 0)], Duration::from_millis(50))
            });
            until(|| units.waiters() == 1 || large.is_finished());
            units.p().unwrap();
            assert_eq!((units.waiters(), units.value()), (0, 0));
            assert_eq!(large.join().unwrap().unwrap_err().kind(), ErrorKind::TimedOut);
        });
    });
}
