//! Mutexes with known faults, which the search must find.

use super::LARGEST_TICKET;
use super::replay::Replay;
use super::space::{Rules, Space};
use crate::interlock::soft::Protocol;
use crate::interlock::soft::bakery::Bakery;
use crate::interlock::soft::knuth::Knuth;
use crate::interlock::soft::peterson::Peterson;
use crate::interlock::soft::registers::{Registers, Waiter};
use crate::interlock::soft::saito::Saito;
use crate::interlock::soft::tournament::Tournament;

fn explore<P: Protocol<Replay>>(n: usize, kills: bool) -> Space {
    Space::explore::<P>(Rules { n, kills, largest_value: LARGEST_TICKET })
}

/// Waits for a flag to be down, and then raises it.
struct PlainFlag;

impl Protocol<Replay> for PlainFlag {
    fn registers(_: usize) -> usize {
        1
    }

    fn enter(shared: &Replay, _: usize, _: usize, wait: &impl Waiter) {
        wait.until(|| shared.load(0) == 0);
        shared.store(0, 1);
    }

    fn leave(shared: &Replay, _: usize, _: usize) {
        shared.store(0, 0);
    }

    fn evict(shared: &Replay, n: usize, me: usize) {
        Self::leave(shared, n, me);
    }
}

#[test]
fn a_plain_flag_lets_two_in() {
    assert!(explore::<PlainFlag>(2, false).lets_two_in());
}

/// Saito's, leaving as Knuth's does: k = i − 1.
struct SaitoAsPrinted;

impl Protocol<Replay> for SaitoAsPrinted {
    fn registers(n: usize) -> usize {
        <Saito as Protocol<Replay>>::registers(n)
    }

    fn enter(shared: &Replay, n: usize, me: usize, wait: &impl Waiter) {
        Saito::enter(shared, n, me, wait);
    }

    fn leave(shared: &Replay, n: usize, me: usize) {
        Knuth::leave(shared, n, me);
    }

    fn evict(shared: &Replay, n: usize, me: usize) {
        Saito::evict(shared, n, me);
    }
}

#[test]
fn saitos_as_printed_excludes_but_starves() {
    for n in [2, 3] {
        let space = explore::<SaitoAsPrinted>(n, false);
        assert!(!space.lets_two_in() && !space.can_deadlock());
        assert!(space.can_starve());
        assert_eq!(space.most_overtakes(), None);
    }
}

/// `P`, evicting a killed participant by a plain `leave`.
struct EvictsByLeaving<P>(P);

impl<P: Protocol<Replay>> Protocol<Replay> for EvictsByLeaving<P> {
    fn registers(n: usize) -> usize {
        P::registers(n)
    }

    fn enter(shared: &Replay, n: usize, me: usize, wait: &impl Waiter) {
        P::enter(shared, n, me, wait);
    }

    fn leave(shared: &Replay, n: usize, me: usize) {
        P::leave(shared, n, me);
    }

    fn evict(shared: &Replay, n: usize, me: usize) {
        P::leave(shared, n, me);
    }
}

#[test]
fn leaving_for_a_killed_participant_breaks_a_tournament_and_blocks_the_bakery() {
    assert!(explore::<EvictsByLeaving<Tournament<Peterson>>>(3, true).lets_two_in());
    assert!(explore::<EvictsByLeaving<Bakery>>(2, true).can_deadlock());
}
