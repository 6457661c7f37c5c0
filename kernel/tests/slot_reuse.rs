//! Threads that have ended leave nothing behind. This measures the whole process's memory, so it is
//! alone in its binary.

#![cfg(not(loom))]

#[allow(dead_code, reason = "this binary needs only a part of it")]
#[path = "behaviour/support.rs"]
mod support;

use std::thread;
use std::time::Duration;
use support::{scaled, watched};
use udegi::{Key, KeyOptions, Semaphore};

fn private_kibibytes() -> usize {
    let mappings = std::fs::read_to_string("/proc/self/smaps").unwrap();
    let sizes = mappings.lines().filter_map(|line| line.strip_prefix("Anonymous:"));
    sizes.map(|size| size.trim_end_matches("kB").trim().parse::<usize>().unwrap()).sum()
}

/// Takes every kind of kernel memory: a slot, a name, labels, a long list of holds and a queue.
fn short_life() {
    udegi::set_name(&"short-lived ".repeat(20)).unwrap();
    let key = |level| Key::with(KeyOptions::new().level(level).name("one of sixteen"));
    let keys: Vec<_> = (1..=16).map(key).collect();
    let _held: Vec<_> = keys.iter().map(|key| key.lock().unwrap()).collect();
    let empty = Semaphore::new(0);
    Semaphore::apply_timeout(&[empty.step(-1, 0)], Duration::from_nanos(1)).unwrap_err();
}

fn live_and_end(threads: usize) {
    (0..threads).for_each(|_| thread::spawn(short_life).join().unwrap());
}

#[test]
fn many_short_threads_do_not_grow_memory() {
    watched(|| {
        live_and_end(200);
        let before = private_kibibytes();
        live_and_end(scaled(5_000));
        // Slots alone would take 2,500 KiB if they were not reused, or 250 at a tenth of the size.
        let grown = private_kibibytes().saturating_sub(before);
        assert!(grown < 128, "memory grew by {grown} KiB");
    });
}
