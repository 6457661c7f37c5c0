//! Names are unique, in the order of their keys, and in range; and the step bound.

use crate::schedules::{ANY_NUMBER, Random, Schedule, exhaustively, measured, run};
use crate::{SIZES, roll_call_steps};
use std::collections::BTreeSet;
use udegi::wait_free::{Name, raw, renaming};

/// Returns the names' numbers.
fn check(schedule: &mut dyn Schedule, keys: &[usize]) -> Vec<u64> {
    let n = keys.len();
    let handles = renaming(n).unwrap().into_iter().zip(keys.to_vec());
    let calls = handles.map(|(me, key)| move || measured(|probe| raw::rename(me, key, probe)));
    let calls = run(schedule, calls);
    for (a, &(name, cost)) in calls.iter().enumerate() {
        let begun = calls.iter().filter(|(_, other)| other.began <= cost.ended).count();
        assert!(u128::from(name.number()) < 1 << begun, "{name:?} among {begun}");
        for (b, &(other, _)) in calls.iter().enumerate() {
            assert_eq!(name == other, a == b, "{calls:?}");
            assert_eq!(name.compare(other), (keys[a], a).cmp(&(keys[b], b)), "{keys:?} {calls:?}");
        }
        assert!(cost.steps <= 2 * (roll_call_steps(n) + n + 1) && cost.substeps == 0, "{cost:?}");
    }
    calls.iter().map(|(name, _)| name.number()).collect()
}

#[test]
fn every_schedule_of_two_keeps_order_and_all_three_names_occur() {
    let mut names = BTreeSet::new();
    for keys in [[1, 2], [2, 1], [5, 5]] {
        exhaustively(ANY_NUMBER, |schedule| names.extend(check(schedule, &keys)));
    }
    assert_eq!(Vec::from_iter(names), [1, 2, 3]);
}

#[test]
fn every_schedule_of_three_with_few_preemptions_keeps_order_and_all_seven_names_occur() {
    let mut names = BTreeSet::new();
    for keys in [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]] {
        exhaustively(2, |schedule| names.extend(check(schedule, &keys)));
    }
    assert!(names.into_iter().eq(1..=7));
}

#[test]
fn random_schedules_with_stopped_participants_keep_order() {
    for (n, trials) in SIZES {
        for seed in 0..10 * trials {
            let mut schedule = Random::new(seed, n, 8 * n);
            let keys: Vec<_> = (0..n).map(|_| schedule.rng.usize(..2 * n)).collect();
            check(&mut schedule, &keys);
        }
    }
}

#[test]
fn rising_and_falling_keys_keep_order_at_every_size() {
    for n in 1..=64 {
        for direction in [1, -1] {
            let handles = renaming(n).unwrap().into_iter().zip(0..);
            let names: Vec<_> = handles.map(|(me, turn)| me.rename(turn * direction)).collect();
            assert!(names.is_sorted_by(|a, b| a.compare(*b) == 0.cmp(&direction)));
            assert_eq!(names[n - 1].number().ilog2() as usize, n - 1);
        }
    }
}

#[test]
fn names_of_different_renamings_can_form_a_cycle() {
    // The digits (1), (2,0,0,0) and (1,1,0).
    let [a, b, c] = [0b1, 0b1100, 0b101].map(|number| Name::from_number(number).unwrap());
    assert!(a.compare(b).is_lt() && b.compare(c).is_lt() && c.compare(a).is_lt());
}
