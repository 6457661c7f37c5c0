//! Locks whose holder ended without dropping its guard.

use crate::support::{QUEUES, until, watched};
use std::mem::forget;
use std::thread;
use udegi::{Condvar, ErrorKind, Key, KeyOptions, Mutex, RwLock};

/// Returns once a task named "doomed" has run `last_act` and ended.
fn die_after(last_act: impl FnOnce() + Send) {
    let doomed = || {
        udegi::set_name("doomed").unwrap();
        last_act();
    };
    thread::scope(|scope| scope.spawn(doomed).join().unwrap());
}

#[test]
fn the_next_taker_holds_the_key_through_the_error_and_only_it_is_told() {
    watched(|| {
        for queue in QUEUES {
            let key = Key::with(KeyOptions::new().queue(queue).name("ledger"));
            die_after(|| forget(key.lock()));
            let failure = key.lock().unwrap_err();
            assert_eq!(failure.kind(), ErrorKind::OwnerDied);
            assert!(failure.to_string().contains(r#"died holding the key "ledger""#), "{failure}");
            let held = failure.into_inherited().unwrap();
            die_after(|| assert_eq!(key.try_lock().unwrap_err().kind(), ErrorKind::Busy));
            drop(held);
            drop(key.lock().unwrap());
        }
    });
}

#[test]
fn a_mutex_reports_a_death_until_it_is_recovered() {
    watched(|| {
        let (mutex, other) = (Mutex::new(1), Mutex::new(2));
        die_after(|| forget(mutex.lock()));
        assert_eq!(mutex.try_lock().unwrap_err().kind(), ErrorKind::OwnerDied);
        assert_eq!(other.lock_with(&mutex).unwrap_err().kind(), ErrorKind::OwnerDied);
        drop(other.try_lock().unwrap());
        let abandoned = mutex.lock().unwrap_err().into_inherited().unwrap();
        // SAFETY: the guard was forgotten, so nothing borrows from it.
        *unsafe { abandoned.recover() } = 3;
        assert_eq!(*mutex.lock().unwrap(), 3);
    });
}

#[test]
fn abandoned_data_is_passed_on_under_its_own_dead_holders_name() {
    watched(|| {
        let (mutex, other) = (Mutex::new(()), Mutex::new(()));
        die_after(|| forget(mutex.lock()));
        die_after(|| forget((udegi::set_name("somebody else"), other.lock())));
        drop((mutex.lock(), other.lock()));
        let failure = mutex.lock().unwrap_err().to_string();
        assert!(!failure.contains("somebody else"), "{failure}");
    });
}

#[test]
fn no_reader_sees_a_dead_writers_data_before_a_writer_recovers_it() {
    watched(|| {
        let lock = RwLock::new(1);
        die_after(|| forget(lock.write()));
        let first = lock.read().unwrap_err();
        die_after(|| assert_eq!(lock.read().unwrap_err().kind(), ErrorKind::OwnerDied));
        drop(first);
        let abandoned = lock.write().unwrap_err().into_inherited().unwrap();
        // SAFETY: the guard was forgotten, so nothing borrows from it.
        *unsafe { abandoned.recover() } = 2;
        assert_eq!(*lock.read().unwrap(), 2);
    });
}

#[test]
fn no_writer_gets_data_that_a_dead_reader_may_have_lent_out() {
    watched(|| {
        let lock = RwLock::new(1);
        die_after(|| forget(lock.read()));
        for _ in 0..2 {
            assert_eq!(lock.write().unwrap_err().kind(), ErrorKind::OwnerDied);
            drop(lock.read());
        }
    });
}

#[test]
fn a_condition_wait_reports_a_death_of_the_mutexs_holder() {
    watched(|| {
        let (mutex, changed) = (Mutex::new(()), Condvar::new());
        thread::scope(|scope| {
            let waiter = scope.spawn(|| changed.wait(mutex.lock().unwrap()).unwrap_err().kind());
            until(|| changed.waiters() == 1);
            die_after(|| {
                forget(mutex.lock());
                changed.notify_one().unwrap();
            });
            assert_eq!(waiter.join().unwrap(), ErrorKind::OwnerDied);
        });
    });
}

#[test]
fn a_panic_releases_a_mutex_and_is_no_death() {
    watched(|| {
        let mutex = Mutex::new(());
        let panics = || {
            let _held = mutex.lock().unwrap();
            std::panic::resume_unwind(Box::new(()))
        };
        thread::scope(|scope| scope.spawn(panics).join().unwrap_err());
        drop(mutex.lock().unwrap());
    });
}
