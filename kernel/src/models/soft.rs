//! Exclusion by each software mutex on weakly ordered memory. A missing fence lets two in, which
//! shows as a race on the `Guarded`.

use super::Guarded;
use crate::interlock::soft::{self, Algorithm, Backoff};
use crate::system::atomic::Word;
use std::sync::Arc;

/// Participant `i` enters `rounds[i]` times, in every order with up to `preemptions`.
fn excludes(algorithm: Algorithm, rounds: &'static [u32], preemptions: usize) {
    let n = rounds.len();
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.check(move || {
        let words: Vec<_> = (0..soft::words(algorithm, n)).map(|_| Word::new(0)).collect();
        let world = Arc::new((words, Guarded::default()));
        let participant = |me: usize| {
            let world = Arc::clone(&world);
            move || {
                for _ in 0..rounds[me] {
                    let mut backoff = Backoff::new();
                    soft::enter(algorithm, &world.0, n, me, &mut || backoff.wait());
                    world.1.add();
                    soft::leave(algorithm, &world.0, n, me);
                }
            }
        };
        let others: Vec<_> = (1..n).map(|me| loom::thread::spawn(participant(me))).collect();
        participant(0)();
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(world.1.get(), rounds.iter().sum());
    });
}

macro_rules! models {
    ($($module:ident: $algorithm:ident,)*) => {$(
        mod $module {
            use super::*;

            #[test]
            fn admits_one_of_two() {
                excludes(Algorithm::$algorithm, &[2, 2], 3);
            }

            /// With more preemptions, loom lets two waiters yield to each other for ever.
            #[test]
            fn admits_one_of_three() {
                excludes(Algorithm::$algorithm, &[1, 1, 1], 1);
            }
        }
    )*};
}

models! {
    alternation: Alternation,
    dekker: Dekker,
    peterson: Peterson,
    dijkstra: Dijkstra,
    knuth: Knuth,
    eisenberg_mcguire: EisenbergMcGuire,
    bakery: Bakery,
    saito: Saito,
    test_and_set: TestAndSet,
}
