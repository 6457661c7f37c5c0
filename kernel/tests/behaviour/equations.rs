//! Semaphores with calls that wait: Saito's equations, his six cases, and a model of the queue.

use crate::support::{QUEUES, for_all, semaphore, until};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use std::cmp::Reverse;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use udegi::{Queue, Semaphore};

/// A semaphore, and one thread for each call on it.
struct Calls {
    semaphore: Arc<Semaphore>,
    threads: Vec<JoinHandle<()>>,
}

impl Calls {
    fn new(queue: Queue, value: i64) -> Self {
        Self { semaphore: Arc::new(semaphore(queue, value)), threads: Vec::new() }
    }

    fn passed(&self) -> Vec<usize> {
        (0..self.threads.len()).filter(|&call| self.threads[call].is_finished()).collect()
    }

    /// Starts a call, and returns once no call can move.
    fn start(&mut self, call: impl FnOnce(&Semaphore) -> udegi::Result<()> + Send + 'static) {
        let semaphore = self.semaphore.clone();
        self.threads.push(thread::spawn(move || call(&semaphore).unwrap()));
        // Read in this order, a call that is passing is never counted twice.
        until(|| self.passed().len() + self.semaphore.waiters() == self.threads.len());
    }

    /// Swings the value far both ways, which lets every call pass.
    fn finish(self) {
        for (delta, bound) in [(1000, Semaphore::NO_CEILING), (-2000, Semaphore::NO_FLOOR)] {
            Semaphore::apply(&[self.semaphore.step(delta, bound)]).unwrap();
        }
        self.threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
}

/// What P* and V* have done so far, and the value `s`.
#[derive(Clone, Copy, Debug)]
struct Tally {
    called_p: i64,
    called_v: i64,
    passed_p: i64,
    passed_v: i64,
    s: i64,
}

/// Calls P*(m) for each true and V*(n) for each false, from the value k. Checks the equations after
/// every call, and returns each tally.
fn run(queue: Queue, [k, m, n]: [i64; 3], is_p: &[bool]) -> Vec<Tally> {
    let (mut calls, mut tallies) = (Calls::new(queue, k), Vec::new());
    for (call, &p) in is_p.iter().enumerate() {
        calls.start(move |semaphore| if p { semaphore.p_star(m) } else { semaphore.v_star(n) });
        let called = |p| is_p[..=call].iter().filter(|&&each| each == p).count() as i64;
        let passed = |p| calls.passed().iter().filter(|&&each| is_p[each] == p).count() as i64;
        let now = Tally {
            called_p: called(true),
            called_v: called(false),
            passed_p: passed(true),
            passed_v: passed(false),
            s: calls.semaphore.value(),
        };
        assert_eq!(now.passed_p, now.called_p.min((k - m + now.passed_v).max(0)), "{now:?}");
        assert_eq!(now.passed_v, now.called_v.min((n - k + now.passed_p).max(0)), "{now:?}");
        assert_eq!(now.s, k - now.passed_p + now.passed_v, "{now:?}");
        tallies.push(now);
    }
    calls.finish();
    tallies
}

#[test]
fn the_equations_hold_whenever_no_call_can_move() {
    let inputs = || (select(&QUEUES[..]), [-3..=3i64, -3..=3, -3..=3], vec(any::<bool>(), 1..16));
    for_all(100, inputs, |(queue, bounds, is_p)| drop(run(queue, bounds, &is_p)));
}

/// A queue, three numbers in rising order, and calls.
fn case() -> impl Strategy<Value = (Queue, [i64; 3], Vec<bool>)> {
    let rising = (-4..4i64, 0..3i64, 0..3i64).prop_map(|(low, a, b)| [low, low + a, low + a + b]);
    (select(&QUEUES[..]), rising, vec(any::<bool>(), 6..14))
}

const CASES: usize = 20;

#[test]
fn a_value_within_the_bounds_stays_within_them() {
    for_all(CASES, case, |(queue, [m, k, n], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            assert!((m..=n).contains(&now.s), "{now:?}");
            assert!(now.passed_p == now.called_p || now.s == m, "{now:?}");
            assert!(now.passed_v == now.called_v || now.s == n, "{now:?}");
        }
    });
}

#[test]
fn from_above_the_bounds_only_p_passes_until_the_value_is_within_them() {
    for_all(CASES, case, |(queue, [m, n, k], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            if now.called_p <= k - n {
                assert_eq!((now.passed_p, now.passed_v), (now.called_p, 0));
            } else {
                assert!((m..=n).contains(&now.s), "{now:?}");
            }
        }
    });
}

#[test]
fn from_below_the_bounds_only_v_passes_until_the_value_is_within_them() {
    for_all(CASES, case, |(queue, [k, m, n], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            if now.called_v <= m - k {
                assert_eq!((now.passed_p, now.passed_v), (0, now.called_v));
            } else {
                assert!((m..=n).contains(&now.s), "{now:?}");
            }
        }
    });
}

#[test]
fn between_crossed_bounds_nothing_passes() {
    for_all(CASES, case, |(queue, [n, k, m], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            assert_eq!((now.passed_p, now.passed_v), (0, 0));
        }
    });
}

#[test]
fn from_above_crossed_bounds_p_passes_down_to_its_floor_and_then_nothing() {
    for_all(CASES, case, |(queue, [n, m, k], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            assert_eq!((now.s, now.passed_v), (m.max(k - now.called_p), 0));
        }
    });
}

#[test]
fn from_below_crossed_bounds_v_passes_up_to_its_ceiling_and_then_nothing() {
    for_all(CASES, case, |(queue, [k, n, m], is_p)| {
        for now in run(queue, [k, m, n], &is_p) {
            assert_eq!((now.s, now.passed_p), (n.min(k + now.called_v), 0));
        }
    });
}

#[test]
fn waiting_steps_of_any_size_pass_in_the_order_that_a_model_gives() {
    let inputs = || {
        let step = prop_oneof![(-3..0i64, -1..=0i64), (1..4i64, 3..=4i64)];
        (select(&[Queue::Fifo, Queue::Priority][..]), vec((step, 0..3i32), 1..24))
    };
    for_all(80, inputs, |(queue, steps)| {
        let (mut calls, mut value, mut waiting) = (Calls::new(queue, 0), 0, Vec::new());
        let kind = |call: usize| (steps[call].0.0.signum(), steps[call].0.1);
        for (call, &((delta, bound), priority)) in steps.iter().enumerate() {
            calls.start(move |semaphore| {
                udegi::set_priority(priority)?;
                Semaphore::apply(&[semaphore.step(delta, bound)])
            });
            waiting.push(call);
            if queue == Queue::Priority {
                waiting.sort_by_key(|&call| Reverse(steps[call].1));
            }
            while let Some(place) = (0..waiting.len()).find(|&place| {
                let (delta, bound) = steps[waiting[place]].0;
                let alike = |&ahead: &usize| kind(ahead) == kind(waiting[place]);
                let held_back = queue == Queue::Fifo && waiting[..place].iter().any(alike);
                !held_back
                    && if delta < 0 { value + delta >= bound } else { value + delta <= bound }
            }) {
                value += steps[waiting.remove(place)].0.0;
            }
            let passed: Vec<_> = (0..=call).filter(|call| !waiting.contains(call)).collect();
            assert_eq!((calls.passed(), calls.semaphore.value()), (passed, value));
        }
        calls.finish();
    });
}
