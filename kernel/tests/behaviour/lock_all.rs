//! Taking several locks at once.

use crate::support::{QUEUES, scaled, until, watched};
use std::thread;
use std::time::Duration;
use udegi::{ErrorKind, Key, KeyOptions, Mutex};

#[test]
fn a_timeout_leaves_every_key_as_it_was() {
    watched(|| {
        let keys = [Key::new(), Key::new(), Key::new()];
        for busy in &keys {
            let held = busy.lock().unwrap();
            thread::scope(|scope| {
                scope.spawn(|| {
                    let all = Key::lock_all_timeout(&keys.each_ref(), Duration::from_millis(1));
                    assert_eq!(all.unwrap_err().kind(), ErrorKind::TimedOut);
                    assert_eq!(keys.iter().filter(|key| key.try_lock().is_ok()).count(), 2);
                });
            });
            drop(held);
        }
    });
}

#[test]
fn a_mutex_listed_twice_is_refused_by_name() {
    watched(|| {
        let (twice, other) = (Mutex::with(KeyOptions::new().name("twice"), 0), Mutex::new(0));
        let error = Mutex::lock_all(&[&twice, &other, &twice]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(error.to_string().contains(r#""twice""#), "{error}");
        assert_eq!(twice.lock_with(&twice).unwrap_err().kind(), ErrorKind::Invalid);
        drop(twice.lock_with(&other).unwrap());
    });
}

#[test]
fn guards_come_in_the_order_given_and_levels_bind_only_against_held_keys() {
    watched(|| {
        let [low, middle, high] =
            [1, 2, 3].map(|level| Mutex::with(KeyOptions::new().level(level), level));
        let guards = Mutex::lock_all(&[&high, &low, &middle]).unwrap();
        assert_eq!(guards.iter().map(|guard| **guard).collect::<Vec<_>>(), [3, 1, 2]);
        drop(guards);
        let _middle = middle.lock().unwrap();
        assert_eq!(high.lock_with(&low).unwrap_err().kind(), ErrorKind::Deadlock);
        drop(high.try_lock().unwrap());
    });
}

#[test]
fn it_gets_keys_that_are_never_free_together() {
    watched(|| {
        for queue in QUEUES {
            let keys = [(); 2].map(|()| Key::with(KeyOptions::new().queue(queue)));
            thread::scope(|scope| {
                let mut _held = keys[1].lock().unwrap();
                scope.spawn(|| drop(Key::lock_all(&keys.each_ref()).unwrap()));
                let dodges = (0..10).take_while(|round| {
                    until(|| keys[1 - round % 2].waiters() == 1);
                    keys[round % 2].try_lock().map(|next| _held = next).is_ok()
                });
                assert!(dodges.count() < 10, "it never keeps a key");
            });
        }
    });
}

/// The plain lockers go against the order that `lock_all` falls back on.
#[test]
fn no_call_fails_when_lists_meet_plain_lockers() {
    watched(|| {
        let accounts = QUEUES.map(|queue| Mutex::with(KeyOptions::new().queue(queue), 0_i64));
        thread::scope(|scope| {
            for task in 0..6 {
                let accounts = &accounts;
                scope.spawn(move || {
                    for round in 0..scaled(3000) {
                        let from = (task + round) % 4;
                        let to = (from + 1 + round / 4 % 3) % 4;
                        let mut pair = if task % 2 == 0 {
                            Mutex::lock_all(&[&accounts[from], &accounts[to]]).unwrap()
                        } else {
                            [from.max(to), from.min(to)].map(|i| accounts[i].lock().unwrap()).into()
                        };
                        *pair[0] -= 1;
                        *pair[1] += 1;
                    }
                });
            }
        });
        assert_eq!(accounts.map(Mutex::into_inner).iter().sum::<i64>(), 0);
    });
}
