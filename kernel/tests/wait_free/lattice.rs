//! The three conditions of lattice agreement, and its step bound.

use crate::schedules::{ANY_NUMBER, Random, Schedule, exhaustively, measured, run};
use crate::{SIZES, roll_call_steps};
use std::collections::BTreeSet;
use udegi::wait_free::{Lattice, agreement, raw};

#[derive(Clone, Copy)]
struct Bits(u64);

impl Lattice for Bits {
    fn join(&mut self, other: &Self) {
        self.0 |= other.0;
    }
}

fn within(small: u64, large: u64) -> bool {
    small & !large == 0
}

/// Each caller proposes a bit of its own. Returns the outputs.
fn check(schedule: &mut dyn Schedule, n: usize, callers: &[usize]) -> Vec<u64> {
    let handles = agreement(n).unwrap().into_iter();
    let calls = handles.filter(|me| callers.contains(&me.participant())).map(|me| {
        let input = 1 << me.participant();
        move || (input, measured(|probe| raw::agree(me, Bits(input), probe).0))
    });
    let calls = run(schedule, calls);
    for &(input, (output, cost)) in &calls {
        let begun = calls.iter().filter(|(_, (_, other))| other.began <= cost.ended);
        assert!(within(input, output), "{output:b} lacks its own input");
        assert!(within(output, begun.map(|call| call.0).sum()), "{output:b} holds too much");
        for &(_, (other, _)) in &calls {
            assert!(within(output, other) || within(other, output), "{output:b} and {other:b}");
        }
        assert!(cost.steps <= roll_call_steps(n) + n + 1 && cost.substeps == 0, "{cost:?}");
    }
    calls.iter().map(|&(_, (output, _))| output).collect()
}

#[test]
fn every_schedule_of_two_agrees_and_every_legal_outcome_occurs() {
    let mut outcomes = BTreeSet::new();
    exhaustively(ANY_NUMBER, |schedule| _ = outcomes.insert(check(schedule, 2, &[0, 1])));
    assert_eq!(Vec::from_iter(outcomes), [[0b01, 0b11], [0b11, 0b10], [0b11, 0b11]]);
}

#[test]
fn every_schedule_of_two_siblings_or_two_cousins_among_three_agrees() {
    for callers in [[0, 1], [1, 2]] {
        exhaustively(ANY_NUMBER, |schedule| _ = check(schedule, 3, &callers));
    }
}

#[test]
fn every_schedule_of_three_or_four_with_few_preemptions_agrees() {
    exhaustively(4, |schedule| _ = check(schedule, 3, &[0, 1, 2]));
    exhaustively(2, |schedule| _ = check(schedule, 4, &[0, 1, 2, 3]));
}

#[test]
fn random_schedules_with_stopped_participants_agree() {
    for (n, trials) in SIZES {
        let everyone = Vec::from_iter(0..n);
        for seed in 0..20 * trials {
            check(&mut Random::new(seed, n, 4 * n), n, &everyone);
        }
    }
}

#[test]
fn calls_in_turn_see_all_earlier_inputs_at_every_size() {
    for n in 1..=64 {
        for (turn, me) in agreement(n).unwrap().into_iter().rev().enumerate() {
            assert_eq!(me.agree(BTreeSet::from([turn])), BTreeSet::from_iter(0..=turn));
        }
    }
}
