//! Readers and writers, recursive keys, and condition variables.

use crate::support::{QUEUES, scaled, until, watched};
use std::sync::Barrier;
use std::thread;
use std::time::Duration;
use udegi::{Condvar, ErrorKind, Key, KeyOptions, Mutex, Queue, RwLock};

#[test]
fn waiting_readers_enter_together() {
    watched(|| {
        for queue in QUEUES {
            let (lock, inside) = (RwLock::with(KeyOptions::new().queue(queue), 0), Barrier::new(3));
            thread::scope(|scope| {
                let mut writing = lock.write().unwrap();
                for _ in 0..3 {
                    scope.spawn(|| {
                        let reading = lock.read().unwrap();
                        inside.wait();
                        assert_eq!(*reading, 1);
                    });
                }
                until(|| lock.waiters() == 3);
                *writing = 1;
            });
        }
    });
}

#[test]
fn a_waiting_writer_keeps_new_readers_out() {
    watched(|| {
        for queue in QUEUES {
            let lock = RwLock::with(KeyOptions::new().queue(queue), 0);
            thread::scope(|scope| {
                let _reading = lock.read().unwrap();
                scope.spawn(|| *lock.write().unwrap() = 1);
                until(|| lock.waiters() == 1);
                let late = scope.spawn(|| lock.try_read().unwrap_err().kind());
                assert_eq!(late.join().unwrap(), ErrorKind::Busy);
            });
            assert_eq!(lock.into_inner(), 1);
        }
    });
}

#[test]
fn a_writer_that_gives_up_lets_the_readers_behind_it_in() {
    watched(|| {
        for queue in QUEUES {
            let lock = RwLock::with(KeyOptions::new().queue(queue), ());
            let _reading = lock.read().unwrap();
            thread::scope(|scope| {
                let writer = scope
                    .spawn(|| lock.write_timeout(Duration::from_millis(20)).unwrap_err().kind());
                until(|| lock.waiters() == 1 || writer.is_finished());
                scope.spawn(|| drop(lock.read().unwrap()));
                assert_eq!(writer.join().unwrap(), ErrorKind::TimedOut);
            });
        }
    });
}

/// Readers go on until they have seen the last write, so a starved writer is a hang.
#[test]
fn readers_never_see_half_a_write_nor_starve_the_writers() {
    watched(|| {
        for queue in QUEUES {
            let (lock, writes) =
                (RwLock::with(KeyOptions::new().queue(queue), (0, 0)), scaled(200));
            thread::scope(|scope| {
                for _ in 0..2 {
                    scope.spawn(|| {
                        for _ in 0..writes {
                            let mut pair = lock.write().unwrap();
                            pair.0 += 1;
                            thread::yield_now();
                            pair.1 += 1;
                        }
                    });
                    scope.spawn(|| {
                        while let (first, second) = *lock.read().unwrap()
                            && second < 2 * writes
                        {
                            assert_eq!(first, second);
                        }
                    });
                }
            });
        }
    });
}

#[test]
fn a_recursive_key_is_released_with_its_last_guard() {
    watched(|| {
        let key = Key::recursive(KeyOptions::new().level(1));
        let is_free = || thread::scope(|scope| scope.spawn(|| key.try_lock().is_ok()).join());
        let mut guards = vec![key.lock().unwrap(), key.lock_shared().unwrap(), key.lock().unwrap()];
        while !guards.is_empty() {
            assert!(!is_free().unwrap());
            drop(guards.remove(0));
        }
        assert!(is_free().unwrap());
    });
}

#[test]
fn a_holder_gets_no_second_guard_for_the_same_data() {
    watched(|| {
        let lock = RwLock::new(());
        let reading = lock.read().unwrap();
        assert_eq!(lock.write().unwrap_err().kind(), ErrorKind::Deadlock);
        drop(reading);
        let _writing = lock.write().unwrap();
        assert_eq!(lock.read().unwrap_err().kind(), ErrorKind::Deadlock);
    });
}

#[test]
fn notifications_go_by_arrival_or_by_priority() {
    watched(|| {
        for (queue, expected) in [(Queue::Any, [1, 3, 2]), (Queue::Priority, [3, 2, 1])] {
            let woken = &Mutex::with(KeyOptions::new().queue(queue), Vec::new());
            let changed = &Condvar::new();
            thread::scope(|scope| {
                for (earlier, priority) in [1, 3, 2].into_iter().enumerate() {
                    scope.spawn(move || {
                        udegi::set_priority(priority).unwrap();
                        changed.wait(woken.lock().unwrap()).unwrap().push(priority);
                    });
                    until(|| changed.waiters() == earlier + 1);
                }
                for count in 1..=3 {
                    changed.notify_one().unwrap();
                    assert_eq!(changed.waiters(), 3 - count);
                    until(|| woken.lock().unwrap().len() == count);
                }
            });
            assert_eq!(*woken.lock().unwrap(), expected);
        }
    });
}

#[test]
fn a_wait_that_times_out_returns_the_guard() {
    watched(|| {
        let (mutex, changed) = (Mutex::new(7), Condvar::new());
        changed.notify_all().unwrap();
        for timeout in [Duration::ZERO, Duration::from_millis(1)] {
            let (guard, timed_out) = changed.wait_timeout(mutex.lock().unwrap(), timeout).unwrap();
            assert!(timed_out && *guard == 7 && mutex.try_lock().is_err());
        }
    });
}

#[test]
fn tasks_that_take_turns_lose_no_notification() {
    watched(|| {
        for queue in QUEUES {
            let (turn, changed) =
                (&Mutex::with(KeyOptions::new().queue(queue), 0), &Condvar::new());
            thread::scope(|scope| {
                for task in 0..3 {
                    scope.spawn(move || {
                        for _ in 0..scaled(500) {
                            let mut guard = turn.lock().unwrap();
                            while *guard % 3 != task {
                                guard = changed.wait(guard).unwrap();
                            }
                            *guard += 1;
                            drop(guard);
                            changed.notify_all().unwrap();
                        }
                    });
                }
            });
            assert_eq!(*turn.lock().unwrap(), 3 * scaled(500));
        }
    });
}

/// Runs `inside` while another task has a guard, which it keeps until `inside` returns.
fn beside<G, T>(guard: impl FnOnce() -> G + Send, inside: impl FnOnce() -> T) -> T {
    let step = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            let _guard = guard();
            step.wait();
            step.wait();
        });
        step.wait();
        let result = inside();
        step.wait();
        result
    })
}

#[test]
fn a_forgotten_guard_is_no_hold_on_the_next_lock_at_its_address() {
    watched(|| {
        let mut lock = RwLock::new(0);
        std::mem::forget(lock.read());
        lock = RwLock::new(1);
        assert_eq!(beside(|| lock.read().unwrap(), || lock.read().ok().map(|one| *one)), Some(1));

        let mut key = Key::recursive(KeyOptions::new());
        std::mem::forget(key.lock_shared());
        key = Key::recursive(KeyOptions::new());
        let reading = beside(|| key.lock_shared().unwrap(), || key.lock_shared().unwrap());
        thread::scope(|scope| drop(scope.spawn(|| assert!(key.try_lock().is_err()))));
        drop(reading);
        assert_eq!(key.held(), None);
    });
}
