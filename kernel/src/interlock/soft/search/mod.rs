//! An exhaustive search of the interleavings of the shipped algorithms, one load or store a step,
//! for any number of rounds. It takes memory to be sequentially consistent; loom's models check the
//! fences that make it so.

mod faults;
mod replay;
mod space;

use super::*;
use space::{Rules, Space};

/// The bakery's numbers grow for as long as it is never empty, so its search stops at this one.
const LARGEST_TICKET: u8 = 5;

fn explore(algorithm: Algorithm, n: usize, kills: bool) -> Space {
    let largest_value = if algorithm == Algorithm::Bakery { LARGEST_TICKET } else { u8::MAX };
    with_protocol!(algorithm, P => Space::explore::<P>(Rules { n, kills, largest_value }))
}

/// Checks exclusion and progress, both undisturbed and with kills, and returns the first search.
fn sound(algorithm: Algorithm, n: usize, starves: bool) -> Space {
    let [_, undisturbed] = [true, false].map(|kills| {
        let space = explore(algorithm, n, kills);
        let case = format!("{algorithm} for {n}, kills: {kills}");
        assert!(!space.lets_two_in(), "{case}");
        assert!(!space.can_deadlock(), "{case}");
        assert_eq!(space.can_starve(), starves, "{case}");
        space
    });
    undisturbed
}

#[test]
fn alternation_excludes_but_an_idle_participant_blocks_the_rest() {
    for n in [2, 3] {
        assert!(!explore(Algorithm::Alternation, n, true).lets_two_in());
        assert!(explore(Algorithm::Alternation, n, false).can_deadlock());
    }
}

#[test]
fn dekkers_starves_nobody() {
    for n in [2, 3] {
        sound(Algorithm::Dekker, n, false);
    }
}

#[test]
fn petersons_starves_nobody_and_of_two_is_overtaken_once() {
    assert_eq!(sound(Algorithm::Peterson, 2, false).most_overtakes(), Some(1));
    sound(Algorithm::Peterson, 3, false);
}

#[test]
fn dijkstras_never_deadlocks_but_starves() {
    for n in [2, 3] {
        sound(Algorithm::Dijkstra, n, true);
    }
}

#[test]
fn test_and_set_never_deadlocks_but_starves() {
    for n in [2, 3] {
        sound(Algorithm::TestAndSet, n, true);
    }
}

#[test]
fn knuths_is_overtaken_at_most_2_to_the_n_minus_1_less_1_times() {
    for (n, bound) in [(2, 1), (3, 3)] {
        let space = sound(Algorithm::Knuth, n, false);
        assert_eq!(space.most_overtakes(), Some(bound));
        assert!(n == 2 || space.can_jump_the_queue());
    }
}

#[test]
fn saitos_has_knuths_bound() {
    for (n, bound) in [(2, 1), (3, 3)] {
        assert_eq!(sound(Algorithm::Saito, n, false).most_overtakes(), Some(bound));
    }
}

#[test]
fn eisenberg_and_mcguires_is_overtaken_at_most_n_minus_1_times() {
    for n in [2, 3] {
        assert_eq!(sound(Algorithm::EisenbergMcGuire, n, false).most_overtakes(), Some(n - 1));
    }
}

#[test]
fn the_bakery_serves_first_who_came_first() {
    for n in [2, 3] {
        let space = sound(Algorithm::Bakery, n, false);
        assert!(!space.can_jump_the_queue());
        assert_eq!(space.most_overtakes(), Some(n - 1));
    }
}

#[test]
fn every_algorithm_fits_256_participants_in_1024_words() {
    assert!(Algorithm::ALL.iter().all(|&algorithm| words(algorithm, 256) <= 1024));
}
