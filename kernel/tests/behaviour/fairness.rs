//! The queues with no fixed order: random draws are even, and ANY starves nobody.

use crate::support::{Arrival, Gate, order_of_service, scaled, until, watched};
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use udegi::{Key, Queue};

/// Even draws into six classes or fewer reach this less than once in a billion runs.
const UNEVEN: f64 = 55.0;

/// Pearson's χ² of `draws` against an even spread over `classes`.
fn unevenness<T: std::hash::Hash + Eq>(draws: Vec<T>, classes: usize) -> f64 {
    let (total, mut counts) = (draws.len() as f64, HashMap::new());
    draws.into_iter().for_each(|draw| *counts.entry(draw).or_insert(0.0) += 1.0);
    counts.values().map(|count| count * count).sum::<f64>() * classes as f64 / total - total
}

fn every_order_of_three_is_as_likely(gate: Gate) {
    let arrivals = [0, 9, -9].map(|priority| Arrival { priority, timeout: None });
    let orders = (0..scaled(400)).map(|_| order_of_service(&gate, &arrivals)).collect();
    let unevenness = unevenness(orders, 6);
    assert!(unevenness < UNEVEN, "χ² is {unevenness}");
}

fn every_quarter_of_a_long_queue_is_as_likely(gate: Gate) {
    let (arrivals, mut quarters) = ([Arrival::default(); 128], Vec::new());
    for _ in 0..scaled(6) {
        let mut waiting: Vec<_> = (0..arrivals.len()).collect();
        for task in order_of_service(&gate, &arrivals) {
            let place = waiting.binary_search(&task).unwrap();
            if waiting.len() % 4 == 0 {
                quarters.push(place * 4 / waiting.len());
            }
            waiting.remove(place);
        }
    }
    let unevenness = unevenness(quarters, 4);
    assert!(unevenness < UNEVEN, "χ² is {unevenness}");
}

#[test]
fn a_random_key_serves_three_waiters_in_every_order_evenly() {
    watched(|| every_order_of_three_is_as_likely(Gate::key(Queue::Random)));
}

#[test]
fn a_random_semaphore_serves_three_waiters_in_every_order_evenly() {
    watched(|| every_order_of_three_is_as_likely(Gate::semaphore(Queue::Random)));
}

#[test]
fn a_random_key_draws_evenly_from_a_long_queue() {
    watched(|| every_quarter_of_a_long_queue_is_as_likely(Gate::key(Queue::Random)));
}

#[test]
fn a_random_semaphore_draws_evenly_from_a_long_queue() {
    watched(|| every_quarter_of_a_long_queue_is_as_likely(Gate::semaphore(Queue::Random)));
}

#[test]
fn every_waiter_gets_an_any_key_while_others_hammer_it() {
    const WAITERS: usize = 8;
    watched(|| {
        let (key, served, hammering) = (&Key::new(), &AtomicUsize::new(0), &AtomicUsize::new(0));
        thread::scope(|scope| {
            let held = key.lock().unwrap();
            for place in 0..WAITERS {
                scope.spawn(move || {
                    let _held = key.lock().unwrap();
                    served.fetch_add(1, SeqCst);
                });
                until(|| key.waiters() == place + 1);
            }
            for _ in 0..3 {
                scope.spawn(|| {
                    hammering.fetch_add(1, SeqCst);
                    while served.load(SeqCst) < WAITERS {
                        if let Ok(_held) = key.try_lock() {
                            thread::sleep(Duration::from_micros(100));
                        }
                    }
                });
            }
            until(|| hammering.load(SeqCst) == 3);
            drop(held);
        });
    });
}
