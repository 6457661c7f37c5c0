//! The software mutexes on their own.

use crate::support::{until, watched};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use udegi::{Algorithm, ErrorKind, SoftMutex};

/// Those in which a participant may enter while another stays away.
fn all_but_alternation() -> impl Iterator<Item = Algorithm> {
    Algorithm::ALL.iter().copied().filter(|&algorithm| algorithm != Algorithm::Alternation)
}

/// Each of `numbers` adds 1 to a count `rounds` times.
fn count(algorithm: Algorithm, participants: usize, numbers: &[usize], rounds: usize) {
    let total = SoftMutex::new(algorithm, participants, 0).unwrap();
    thread::scope(|scope| {
        for &number in numbers {
            let mut me = total.participant(number).unwrap();
            scope.spawn(move || {
                for round in 0..rounds {
                    let mut total = me.enter();
                    let seen = std::hint::black_box(*total);
                    if round % 256 == 0 {
                        thread::yield_now();
                    }
                    *total = seen + 1;
                }
            });
        }
    });
    assert_eq!(total.into_inner(), numbers.len() * rounds, "{algorithm}");
}

#[test]
fn no_update_is_lost_with_few_threads_or_many() {
    watched(|| {
        for &algorithm in Algorithm::ALL {
            count(algorithm, 2, &[0, 1], 2000);
            count(algorithm, 11, &Vec::from_iter(0..11), 50);
        }
    });
}

#[test]
fn a_few_of_many_participants_need_not_wait_for_the_rest() {
    watched(|| all_but_alternation().for_each(|each| count(each, 256, &[0, 1, 128, 255], 300)));
}

#[test]
fn the_bakery_serves_waiters_in_their_order_of_arrival() {
    watched(|| {
        let served = SoftMutex::new(Algorithm::Bakery, 5, Vec::new()).unwrap();
        let waiting = &AtomicUsize::new(0);
        thread::scope(|scope| {
            let mut first = served.participant(0).unwrap();
            let _inside = first.enter_with(|| panic!("a free mutex made it wait"));
            for (earlier, number) in [3, 1, 4, 2].into_iter().enumerate() {
                let mut me = served.participant(number).unwrap();
                scope
                    .spawn(move || me.enter_with(|| _ = waiting.fetch_add(1, SeqCst)).push(number));
                until(|| waiting.load(SeqCst) > earlier);
            }
        });
        assert_eq!(served.into_inner(), [3, 1, 4, 2]);
    });
}

#[test]
fn a_number_has_one_participant_at_a_time() {
    let mutex = SoftMutex::new(Algorithm::Knuth, 2, ()).unwrap();
    let first = mutex.participant(1).unwrap();
    assert_eq!(mutex.participant(1).unwrap_err().kind(), ErrorKind::Busy);
    assert_eq!(mutex.participant(2).unwrap_err().kind(), ErrorKind::Invalid);
    drop(first);
    mutex.participant(1).unwrap();
}

#[test]
fn a_panic_while_waiting_or_inside_and_a_leaked_guard_block_nobody() {
    watched(|| {
        for algorithm in all_but_alternation() {
            let mutex = SoftMutex::new(algorithm, 3, 0).unwrap();
            let [mut a, mut b, mut c] = [0, 1, 2].map(|number| mutex.participant(number).unwrap());
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                let _inside = a.enter();
                drop(b.enter_with(|| panic!("while waiting")));
            }));
            assert!(outcome.is_err());
            std::mem::forget(c.enter());
            *c.enter() += 1;
            std::mem::forget(a.enter());
            drop(a);
            assert_eq!(*b.enter(), 1, "{algorithm}");
        }
    });
}

#[test]
fn names_parse_back_and_an_unknown_one_lists_them() {
    let refusal = "native".parse::<Algorithm>().unwrap_err().to_string();
    for &algorithm in Algorithm::ALL {
        let shouted = format!(" {} ", algorithm.name().to_uppercase().replace('-', "_"));
        assert_eq!(shouted.parse::<Algorithm>().unwrap(), algorithm);
        assert!(refusal.contains(algorithm.name()), "{refusal}");
    }
}
