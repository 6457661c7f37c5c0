//! The wait-free objects, run one shared access at a time under chosen schedules, and on threads.

#![cfg(not(loom))]

mod histories;
mod lattice;
mod renaming;
mod schedules;
mod snapshot;

/// Powers of two, their neighbours and the limits, each with a number of random schedules to try.
const SIZES: [(usize, u64); 11] = [
    (1, 2),
    (2, 300),
    (3, 1500),
    (4, 1000),
    (5, 500),
    (7, 200),
    (8, 200),
    (13, 50),
    (33, 8),
    (63, 3),
    (64, 4),
];

/// The most steps in a roll call, as docs/wait-free.md states it.
fn roll_call_steps(n: usize) -> usize {
    let leaves = n.next_power_of_two();
    6 * (leaves - 1) - 3 * leaves.ilog2() as usize
}

#[test]
fn sizes_outside_1_to_64_are_refused() {
    use udegi::wait_free::{agreement, renaming, snapshot};
    for n in [0, 65, usize::MAX] {
        for error in [agreement::<()>(n).err(), renaming::<()>(n).err(), snapshot(n, ()).err()] {
            let error = error.unwrap();
            assert_eq!(error.kind(), udegi::ErrorKind::Invalid);
            assert!(error.to_string().ends_with(&format!("1 to 64 participants, not {n}")));
        }
    }
}
