//! Parallel for.

use crate::support::{until, watched};
use std::collections::HashSet;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use udegi::parallel_for;

fn processors() -> usize {
    thread::available_parallelism().unwrap().get()
}

#[test]
fn nested_loops_run_each_index_once_on_few_threads() {
    watched(|| {
        let visits: Vec<_> = (0..20 * 20 * 20).map(|_| AtomicUsize::new(0)).collect();
        let (inside, threads) = (AtomicUsize::new(0), Mutex::new(HashSet::new()));
        parallel_for(0..20, |i| {
            parallel_for(0..20, |j| {
                threads.lock().unwrap().insert(thread::current().id());
                parallel_for(5..25, |k| {
                    assert!(inside.fetch_add(1, Relaxed) < processors());
                    visits[i * 400 + j * 20 + k - 5].fetch_add(1, Relaxed);
                    inside.fetch_sub(1, Relaxed);
                });
            });
        });
        assert!(visits.iter().all(|count| count.load(Relaxed) == 1));
        assert!(threads.into_inner().unwrap().len() <= processors());
    });
}

#[test]
fn a_slow_index_does_not_keep_the_others_from_another_processor() {
    watched(|| {
        let (ended, others) = (AtomicUsize::new(0), if processors() > 1 { 99 } else { 0 });
        parallel_for(0..100, |index| {
            until(|| index > 0 || ended.load(Relaxed) == others);
            ended.fetch_add(1, Relaxed);
        });
        assert_eq!(ended.into_inner(), 100);
    });
}

#[test]
fn a_panic_reaches_the_caller_and_the_pool_lives_on() {
    watched(|| {
        let body = |index: usize| {
            if index == 500 {
                resume_unwind(Box::new(index));
            }
        };
        let panic = catch_unwind(|| parallel_for(0..2, |_| parallel_for(0..1000, body)));
        assert_eq!(panic.unwrap_err().downcast_ref(), Some(&500usize));
        let sum = AtomicUsize::new(0);
        parallel_for(0..1000, |index| _ = sum.fetch_add(index, Relaxed));
        assert_eq!(sum.into_inner(), 499_500);
    });
}

/// A drop on a helper would abort the process, and one in the middle of the caller's share would
/// unwind the loop from under its helpers.
#[test]
fn a_second_panic_is_dropped_by_the_caller_after_the_loop() {
    static CALLER: Mutex<Option<thread::ThreadId>> = Mutex::new(None);
    static ONE_HAS_UNWOUND: AtomicBool = AtomicBool::new(false);
    struct Payload;
    impl Drop for Payload {
        fn drop(&mut self) {
            assert_eq!(*CALLER.lock().unwrap(), Some(thread::current().id()));
        }
    }
    watched(|| {
        let (caller, arrived) = (thread::current().id(), AtomicUsize::new(0));
        *CALLER.lock().unwrap() = Some(caller);
        let body = |_| {
            arrived.fetch_add(1, Relaxed);
            until(|| arrived.load(Relaxed) >= processors().min(2));
            until(|| thread::current().id() == caller || ONE_HAS_UNWOUND.load(Relaxed));
            ONE_HAS_UNWOUND.store(true, Relaxed);
            resume_unwind(Box::new(Payload));
        };
        assert!(catch_unwind(|| parallel_for(0..processors().max(2), body)).is_err());
    });
}
