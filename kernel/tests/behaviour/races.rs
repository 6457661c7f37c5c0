//! Narrow windows that a close reading of the kernel found.

use crate::support::{scaled, semaphore, until, watched};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use udegi::raw::{Change, Deadline, RawSemaphore};
use udegi::{Ecb, Mutex, Queue, Semaphore, set_priority};

#[test]
fn abandoned_data_cannot_be_read_without_unsafe() {
    static DATA: Mutex<u32> = Mutex::new(0);
    watched(|| {
        let leak = || &mut **Box::leak(Box::new(DATA.lock().unwrap()));
        *thread::spawn(leak).join().unwrap() = 123_456_789;
        let shown = format!("{:?}", DATA.lock().unwrap_err().into_inherited());
        assert!(!shown.contains("123456789"), "{shown}");
    });
}

#[test]
fn a_post_that_is_taken_at_once_still_ends_the_wait() {
    watched(|| {
        for round in 0..scaled(600) {
            let (ecb, others) = (Ecb::new(), [const { Ecb::new() }; 256]);
            let mut list = vec![&ecb];
            if round % 2 == 0 {
                list.extend(others.iter().chain([&ecb]));
            }
            thread::scope(|scope| {
                scope.spawn(|| Ecb::wait_list(&list, 1).unwrap());
                while !ecb.has_waiter() {
                    thread::yield_now();
                }
                ecb.post(1).unwrap();
                assert_eq!(ecb.take(), Some(1));
            });
        }
    });
}

#[test]
fn a_step_over_two_semaphores_respects_each_priority_queue() {
    watched(|| {
        for order in [[0, 1], [1, 0]] {
            let pair = [0, 1].map(|_| semaphore(Queue::Priority, 0));
            let [a, b] = &pair;
            thread::scope(|scope| {
                scope.spawn(|| set_priority(9).and_then(|()| b.p()).unwrap());
                until(|| b.waiters() == 1);
                scope.spawn(|| Semaphore::apply(&[a.step(-1, 0), b.step(-1, 0)]).unwrap());
                until(|| b.waiters() == 2);
                Semaphore::apply(&order.map(|which| pair[which].step(1, 9))).unwrap();
                let low_still_waits = a.waiters() == 1;
                b.v().unwrap();
                assert!(low_still_waits, "the later, lower task won");
            });
        }
    });
}

/// As C would: takes the first unit of a step over many semaphores, and reuses their memory.
#[test]
fn a_step_over_many_semaphores_touches_none_once_it_has_taken_effect() {
    const UP: Change = Change { delta: 1, bound: i64::MAX };
    const DOWN: Change = Change { delta: -1, bound: 0 };
    watched(|| {
        for _ in 0..scaled(300) {
            let memory = [const { [const { AtomicU64::new(0) }; 4] }; 128];
            // SAFETY: four zeroed words are a semaphore.
            let at = |index: usize| unsafe { &*memory[index].as_ptr().cast::<RawSemaphore>() };
            let all = || (0..128).map(|index| (at(index), UP));
            thread::scope(|scope| {
                scope.spawn(|| RawSemaphore::apply(all(), Deadline::Never).unwrap());
                RawSemaphore::apply([(at(0), DOWN)].into_iter(), Deadline::Never).unwrap();
                memory[127][0].store(u64::MAX, SeqCst);
            });
            assert_eq!(memory[127][0].load(SeqCst), u64::MAX);
        }
    });
}
