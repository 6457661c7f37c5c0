//! One stress body that every queue must pass: waits, tries and timeouts, under a rain of signals.

use crate::support::{Gate, scaled, watched};
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use udegi::{Ecb, Queue};

const THREADS: [usize; 5] = [2, 3, 8, 24, 64];
/// Shared among the threads of one run.
const ATTEMPTS: usize = 6400;

static SIGNALLED: Ecb = Ecb::new();

/// Without `SA_RESTART`, so that each signal cuts a sleep short.
fn catch_signals() {
    extern "C" fn handler(_: i32) {
        let _ = SIGNALLED.post(0);
    }
    // SAFETY: zeroes are a valid `sigaction`, and a handler may post.
    let result = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as extern "C" fn(i32) as usize;
        libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut())
    };
    assert_eq!(result, 0);
}

fn signal<T>(thread: &JoinHandle<T>) {
    // SAFETY: the thread has been neither joined nor detached, so its id is valid.
    unsafe { libc::pthread_kill(thread.as_pthread_t(), libc::SIGUSR1) };
}

struct Shared {
    gate: Gate,
    start: Barrier,
    /// Counted by a load and a later store, so that two tasks inside at once lose a count.
    passes: AtomicUsize,
}

/// Returns how often it passed.
fn work(shared: &Shared, number: usize, attempts: usize) -> usize {
    udegi::set_priority(number as i32 % 5).unwrap();
    shared.start.wait();
    let passes = |&turn: &usize| {
        let timeout = [None, Some(0), Some(1), None, Some(30), Some(150), Some(1500)][turn % 7];
        let (timeout, began) = (timeout.map(Duration::from_micros), Instant::now());
        let passed = shared.gate.pass(timeout, || {
            let before = shared.passes.load(Relaxed);
            // A holder that sleeps makes the others queue, on any number of processors.
            if turn % 31 == 0 {
                thread::sleep(Duration::from_micros(50));
            }
            shared.passes.store(before + 1, Relaxed);
        });
        assert!(passed || Some(began.elapsed()) >= timeout, "a wait of {timeout:?} ended early");
        passed
    };
    (number..number + attempts).filter(passes).count()
}

fn stress(gate: fn(Queue) -> Gate, queue: Queue) {
    catch_signals();
    for threads in THREADS {
        let (start, passes) = (Barrier::new(threads), AtomicUsize::new(0));
        let shared = Arc::new(Shared { gate: gate(queue), start, passes });
        let spawn = |number| {
            let shared = shared.clone();
            thread::spawn(move || work(&shared, number, scaled(ATTEMPTS) / threads))
        };
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        // Signals keep pace with the passes. At a fixed rate they would hide a lost wake-up, and at
        // a software interlock leave the workers no time for anything but their handlers.
        let mut sent = 0;
        while !workers.iter().all(JoinHandle::is_finished) {
            let due = (sent + threads).min(threads + shared.passes.load(Relaxed));
            (sent..due).for_each(|number| signal(&workers[number % threads]));
            sent = due;
            thread::sleep(Duration::from_micros(30) * threads as u32);
        }
        let passes: usize = workers.into_iter().map(|worker| worker.join().unwrap()).sum();
        assert_eq!(shared.passes.load(Relaxed), passes, "{threads} threads");
        assert_eq!(shared.gate.waiters(), 0);
        assert!(shared.gate.pass(Some(Duration::ZERO), || ()), "it was left closed");
        if let Gate::Semaphore(units) = &shared.gate {
            assert_eq!(units.value(), 1);
        }
    }
    assert!(SIGNALLED.code().is_some(), "no signal arrived");
}

macro_rules! stress_tests {
    ($($name:ident: $gate:ident, $queue:ident;)*) => {$(
        #[test]
        fn $name() {
            watched(|| stress(Gate::$gate, Queue::$queue));
        }
    )*};
}

stress_tests! {
    an_any_key_admits_one_at_a_time_and_strands_nobody: key, Any;
    a_fifo_key_admits_one_at_a_time_and_strands_nobody: key, Fifo;
    a_priority_key_admits_one_at_a_time_and_strands_nobody: key, Priority;
    a_random_key_admits_one_at_a_time_and_strands_nobody: key, Random;
    an_any_semaphore_admits_one_at_a_time_and_strands_nobody: semaphore, Any;
    a_fifo_semaphore_admits_one_at_a_time_and_strands_nobody: semaphore, Fifo;
    a_priority_semaphore_admits_one_at_a_time_and_strands_nobody: semaphore, Priority;
    a_random_semaphore_admits_one_at_a_time_and_strands_nobody: semaphore, Random;
}
