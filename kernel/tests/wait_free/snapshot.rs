//! Snapshot histories are linearizable and within the step bounds, and values are never disturbed.

use crate::histories::{Action, Call, is_linearizable};
use crate::schedules::{Random, Schedule, exhaustively, measured, pause, run};
use crate::{SIZES, roll_call_steps};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use udegi::wait_free::{Snapshot, raw, snapshot};

/// A number whose reader can be stopped half way, and then notices if it was overwritten.
struct Slow(AtomicU64);

impl Clone for Slow {
    fn clone(&self) -> Self {
        let before = self.0.load(SeqCst);
        pause();
        assert_eq!(self.0.load(SeqCst), before, "a value was overwritten under its reader");
        Self(before.into())
    }
}

trait Number: Clone + 'static {
    fn new(number: u64) -> Self;
    fn get(&self) -> u64;
}

impl Number for u64 {
    fn new(number: u64) -> Self {
        number
    }

    fn get(&self) -> u64 {
        *self
    }
}

impl Number for Slow {
    fn new(number: u64) -> Self {
        Self(number.into())
    }

    fn get(&self) -> u64 {
        self.0.load(SeqCst)
    }
}

/// Makes the calls in `script`, `u` for update and `s` for scan. Also says if any borrowed a view.
fn play<T: Number>(mut me: Snapshot<T>, n: usize, script: &str) -> (Vec<Call>, bool) {
    let (mut updates, mut borrowed) = (0, false);
    let call = |letter| {
        let is_update = usize::from(letter == 'u');
        let (action, cost) = measured(|probe| {
            if letter == 's' {
                return Action::Scan(raw::scan(&mut me, probe).iter().map(T::get).collect());
            }
            updates += 1;
            raw::update(&mut me, T::new(updates), probe);
            Action::Update
        });
        assert!(cost.steps <= 2 * roll_call_steps(n) + 6 * n + 11 + is_update, "{cost:?}");
        assert!(cost.substeps <= 7 * n + 4 + is_update * (n + 2), "{cost:?}");
        borrowed |= cost.borrowed;
        Call { action, began: cost.began, ended: cost.ended }
    };
    (script.chars().map(call).collect(), borrowed)
}

/// Returns whether any call borrowed a view.
fn check<T: Number>(schedule: &mut dyn Schedule, scripts: &[impl ToString]) -> bool {
    let n = scripts.len();
    let players = snapshot(n, T::new(0)).unwrap().into_iter().zip(scripts).map(|(me, script)| {
        let script = script.to_string();
        move || play(me, n, &script)
    });
    let (history, borrowed): (Vec<_>, Vec<_>) = run(schedule, players).into_iter().unzip();
    assert!(is_linearizable(&history), "{history:?}");
    borrowed.contains(&true)
}

#[test]
fn every_schedule_of_two_with_few_preemptions_is_linearizable() {
    exhaustively(3, |schedule| _ = check::<u64>(schedule, &["us", "us"]));
    exhaustively(4, |schedule| _ = check::<u64>(schedule, &["u", "s"]));
}

#[test]
fn every_schedule_in_which_a_scan_is_overtaken_twice_is_linearizable() {
    let mut borrowed = false;
    exhaustively(3, |schedule| borrowed |= check::<u64>(schedule, &["s", "uuu"]));
    assert!(borrowed);
}

#[test]
fn every_schedule_of_three_with_few_preemptions_is_linearizable() {
    for scripts in [["u", "u", "s"], ["s", "uu", "us"]] {
        exhaustively(2, |schedule| _ = check::<u64>(schedule, &scripts));
    }
}

fn random_schedules<T: Number>(n: usize, trials: u64) {
    let calls = if n <= 8 { 12 } else { 4 };
    let mut borrowed = false;
    for seed in 0..trials {
        let mut schedule = Random::new(seed, n, calls * 10 * n);
        let mut script = || (0..calls).map(|_| ['u', 's'][schedule.rng.usize(..2)]).collect();
        let scripts: Vec<String> = (0..n).map(|_| script()).collect();
        borrowed |= check::<T>(&mut schedule, &scripts);
    }
    assert_eq!(borrowed, n > 1, "n = {n}");
}

#[test]
fn random_schedules_with_stopped_participants_are_linearizable() {
    SIZES.into_iter().for_each(|(n, trials)| random_schedules::<u64>(n, trials));
}

#[test]
fn a_value_is_never_overwritten_while_it_is_being_cloned() {
    (2..=5).for_each(|n| random_schedules::<Slow>(n, 400));
}

#[test]
fn histories_on_real_threads_are_linearizable() {
    let clock = AtomicU64::new(0);
    let play = |mut me: Snapshot<Box<u64>>| {
        let call = |turn: u64| {
            let began = clock.fetch_add(1, SeqCst);
            let action = if turn % 2 == 1 {
                Action::Scan(me.scan().iter().map(|value| **value).collect())
            } else {
                me.update(Box::new(turn / 2 + 1));
                Action::Update
            };
            Call { action, began, ended: clock.fetch_add(1, SeqCst) }
        };
        (0..30_000).map(call).collect()
    };
    let history: Vec<Vec<Call>> = std::thread::scope(|scope| {
        let handles = snapshot(5, Box::new(0)).unwrap().into_iter();
        let threads: Vec<_> = handles.map(|me| scope.spawn(move || play(me))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(is_linearizable(&history));
}

#[test]
fn every_size_sees_every_update() {
    for n in 1..=64 {
        let mut handles = snapshot(n, n).unwrap();
        assert_eq!(handles[n - 1].scan(), vec![n; n]);
        handles.iter_mut().for_each(|me| me.update(me.participant()));
        assert_eq!(handles[0].scan(), Vec::from_iter(0..n));
    }
}

#[test]
fn old_values_are_dropped_and_the_last_handle_drops_the_rest() {
    let (n, value) = (3, Arc::new(()));
    let mut handles = snapshot(n, value.clone()).unwrap();
    for turn in 0..1000 {
        handles[turn % n].update(value.clone());
    }
    assert!(Arc::strong_count(&value) <= 2 * n * (n + 1) * (n + 1));
    drop(handles);
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_panic_in_clone_stops_that_participant_alone() {
    static ARMED: AtomicBool = AtomicBool::new(false);
    #[derive(Debug, PartialEq)]
    struct Fragile(u32);
    impl Clone for Fragile {
        fn clone(&self) -> Self {
            assert!(!ARMED.swap(false, SeqCst), "the clone fails");
            Self(self.0)
        }
    }
    let [mut victim, mut other] = snapshot(2, Fragile(0)).unwrap().try_into().unwrap();
    other.update(Fragile(1));
    ARMED.store(true, SeqCst);
    catch_unwind(AssertUnwindSafe(|| _ = victim.scan())).unwrap_err();
    let refusal = catch_unwind(AssertUnwindSafe(|| _ = victim.scan())).unwrap_err();
    assert!(refusal.downcast_ref::<String>().unwrap().contains("participant 0"));
    (2..=20).for_each(|value| other.update(Fragile(value)));
    assert_eq!(other.scan(), [Fragile(0), Fragile(20)]);
}
