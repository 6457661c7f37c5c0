//! Forked tasks: what they borrow, return and panic with, and the keys that they start with.

use crate::support::{QUEUES, scaled, until, watched};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use udegi::{Ecb, ErrorKind, ForkOptions, Join, Key, KeyOptions, Queue, fork, scope};

fn panic_with(number: u32) {
    resume_unwind(Box::new(number));
}

fn panic_of<T>(body: impl FnOnce() -> T) -> Option<u32> {
    catch_unwind(AssertUnwindSafe(body)).err().map(|panic| *panic.downcast().unwrap())
}

#[test]
fn tasks_borrow_from_the_caller_and_end_in_an_ecb_list() {
    watched(|| {
        let mut numbers = [1, 2, 3, 4];
        scope(|scope| {
            let double = |half: &mut [i32]| half.iter_mut().for_each(|number| *number *= 2);
            let halves = numbers.chunks_mut(2).map(|half| scope.fork(move || double(half)));
            let tasks: Vec<_> = halves.map(Result::unwrap).collect();
            Ecb::wait_list(&[tasks[0].done(), tasks[1].done()], 2).unwrap();
            assert_eq!(tasks[0].done().take(), Some(0));
            tasks.into_iter().for_each(|task| task.wait());
        });
        assert_eq!(numbers, [2, 4, 6, 8]);
    });
}

#[test]
fn a_panic_reaches_the_waiter_or_else_the_scope() {
    watched(|| {
        assert_eq!(panic_of(|| fork(|| panic_with(1)).unwrap().wait()), Some(1));
        assert_eq!(panic_of(|| scope(|scope| drop(scope.fork(|| panic_with(2))))), Some(2));
        let seen = scope(|scope| panic_of(|| scope.fork(|| panic_with(3)).unwrap().wait()));
        assert_eq!(seen, Some(3));
    });
}

#[test]
fn a_scope_resumes_the_panic_of_a_task_whose_handle_was_leaked() {
    watched(|| {
        let leak = || scope(|scope| std::mem::forget(scope.fork(|| panic_with(8))));
        assert_eq!(panic_of(leak), Some(8));
    });
}

#[test]
fn a_scope_that_panics_still_waits_for_leaked_and_pending_tasks() {
    watched(|| {
        let (key, ended) = (Key::new(), AtomicUsize::new(0));
        let panic = panic_of(|| {
            scope(|scope| {
                let _held = key.lock().unwrap();
                for _ in 0..10 {
                    let body = |_| drop(scope.fork(|| ended.fetch_add(1, Relaxed)).unwrap());
                    std::mem::forget(scope.fork_with(ForkOptions::new().keys([&key]), body));
                }
                panic_with(4);
            })
        });
        assert_eq!((panic, ended.into_inner()), (Some(4), 10));
    });
}

#[test]
fn an_unwanted_result_is_dropped_before_the_scope_ends() {
    struct Loud<'a>(&'a AtomicBool);
    impl Drop for Loud<'_> {
        fn drop(&mut self) {
            thread::yield_now();
            self.0.store(true, Relaxed);
            panic_with(5);
        }
    }
    watched(|| {
        let (dropped, go) = (AtomicBool::new(false), Ecb::new());
        let panic = panic_of(|| {
            scope(|scope| {
                drop(scope.fork(|| go.wait().map(|_| Loud(&dropped))).unwrap());
                go.post(0).unwrap();
            })
        });
        assert_eq!((panic, dropped.into_inner()), (Some(5), true));
    });
}

#[test]
fn a_refused_fork_runs_nothing_and_leaves_the_scope_free_to_end() {
    watched(|| {
        let key = Key::new();
        scope(|scope| {
            for options in
                [ForkOptions::new().keys([&key, &key]), ForkOptions::new().name("n".repeat(256))]
            {
                let refused = scope.fork_with(options, |_| panic_with(6)).unwrap_err();
                assert_eq!(refused.kind(), ErrorKind::Invalid);
            }
        });
    });
}

#[test]
fn keys_are_released_after_a_panic_and_inherited_from_the_dead() {
    watched(|| {
        let key = Key::new();
        let options = || ForkOptions::new().keys([&key]);
        let panic = panic_of(|| scope(|scope| drop(scope.fork_with(options(), |_| panic_with(7)))));
        assert_eq!(panic, Some(7));
        thread::scope(|scope| {
            scope.spawn(|| std::mem::forget(key.try_lock().unwrap())).join().unwrap();
        });
        let heard = scope(|scope| scope.fork_with(options(), |heard| heard).unwrap().wait());
        assert_eq!(heard.unwrap_err().kind(), ErrorKind::OwnerDied);
        drop(key.try_lock().unwrap());
    });
}

#[test]
fn pending_tasks_start_in_the_order_of_their_keys_queue() {
    watched(|| {
        for (queue, expected) in [(Queue::Fifo, [0, 1, 2, 3]), (Queue::Priority, [1, 3, 2, 0])] {
            let (key, order) = (Key::with(KeyOptions::new().queue(queue)), &Mutex::new(Vec::new()));
            scope(|scope| {
                let _held = key.lock().unwrap();
                for (index, priority) in [-1, 9, 0, 9].into_iter().enumerate() {
                    let options = ForkOptions::new().priority(priority).keys([&key]);
                    scope.fork_with(options, move |_| order.lock().unwrap().push(index)).unwrap();
                }
            });
            assert_eq!(*order.lock().unwrap(), expected);
        }
    });
}

#[test]
fn conflicting_tasks_never_run_together() {
    watched(|| {
        let keys = QUEUES.map(|queue| Key::with(KeyOptions::new().queue(queue)));
        let (in_use, runs) = (&QUEUES.map(|_| AtomicBool::new(false)), &AtomicUsize::new(0));
        let tasks = scaled(1000);
        scope(|scope| {
            for task in 0..tasks {
                let needs = (0..4).filter(move |bit| (1 + task * 7 % 15) >> bit & 1 == 1);
                let options = ForkOptions::new().keys(needs.clone().map(|index| &keys[index]));
                let body = move |_| {
                    needs.clone().for_each(|index| assert!(!in_use[index].swap(true, Relaxed)));
                    runs.fetch_add(1, Relaxed);
                    needs.for_each(|index| in_use[index].store(false, Relaxed));
                };
                scope.fork_with(options, body).unwrap();
            }
            drop(Key::lock_all(&keys.each_ref()).unwrap());
        });
        assert_eq!(runs.load(Relaxed), tasks);
    });
}

#[test]
fn tasks_that_do_not_conflict_run_together() {
    watched(|| {
        let (keys, arrived) = ([Key::new(), Key::new()], AtomicUsize::new(0));
        scope(|scope| {
            let _held = Key::lock_all(&keys.each_ref()).unwrap();
            for key in &keys {
                let meet = |_| {
                    arrived.fetch_add(1, Relaxed);
                    until(|| arrived.load(Relaxed) == 2);
                };
                scope.fork_with(ForkOptions::new().keys([key]), meet).unwrap();
            }
            assert_eq!(arrived.load(Relaxed), 0);
        });
    });
}

#[test]
fn the_last_to_join_sees_what_the_others_did() {
    watched(|| {
        let (meeting, sum) = (&Join::new(8), &AtomicUsize::new(0));
        let flow = |number| {
            sum.fetch_add(number, Relaxed);
            meeting.join().unwrap().then(|| sum.load(Relaxed))
        };
        let seen: Vec<_> = scope(|scope| {
            let flows: Vec<_> = (1..=8).map(|n| scope.fork(move || flow(n)).unwrap()).collect();
            flows.into_iter().filter_map(|flow| flow.wait()).collect()
        });
        assert_eq!(seen, [36]);
        assert_eq!(meeting.join().unwrap_err().kind(), ErrorKind::Overflow);
    });
}
