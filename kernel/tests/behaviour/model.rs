//! Random sequences of calls, each result checked against a simple model.

use crate::support::{QUEUES, for_all, semaphore};
use proptest::array::{uniform3, uniform4};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;
use udegi::{Ecb, ErrorKind, Key, KeyOptions, Semaphore};

/// A timeout that is not zero, and so is a real wait.
const MOMENT: Duration = Duration::from_micros(1);

type Answer = Result<(), ErrorKind>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum KeyCall {
    Try,
    Timed,
    Lock,
    Unlock,
}

/// A task that makes the calls that it is sent.
fn obey(keys: &[Key; 4], calls: Receiver<(KeyCall, usize)>, answers: Sender<Answer>) {
    let mut guards = [const { None }; 4];
    for (call, key) in calls {
        let guard = match call {
            KeyCall::Try => keys[key].try_lock().map(Some),
            KeyCall::Timed => keys[key].lock_timeout(MOMENT).map(Some),
            KeyCall::Lock => keys[key].lock().map(Some),
            KeyCall::Unlock => Ok(None),
        };
        answers.send(guard.map(|guard| guards[key] = guard).map_err(|error| error.kind())).unwrap();
    }
}

#[test]
fn keys_with_levels_answer_two_tasks_as_the_model_does() {
    use KeyCall::{Lock, Timed, Try, Unlock};
    let inputs = || {
        let key = (select(&QUEUES[..]), select(&[0, 1, 2, 3, u16::MAX][..]));
        let call = (0..2usize, select(&[Try, Timed, Lock, Unlock, Unlock][..]), 0..4usize);
        (uniform4(key), vec(call, 1..60))
    };
    for_all(120, inputs, |(options, calls)| {
        let keys = &options.map(|(queue, level)| KeyOptions::new().queue(queue).level(level));
        let (keys, levels) = (&keys.map(Key::with), options.map(|(_, level)| level));
        thread::scope(|scope| {
            let tasks = [(); 2].map(|()| {
                let ((ask, calls), (answers, hear)) = (mpsc::channel(), mpsc::channel());
                scope.spawn(move || obey(keys, calls, answers));
                (ask, hear)
            });
            let mut holders = [None; 4];
            for (task, call, key) in calls {
                let mine = |key: usize| holders[key] == Some(task);
                let out_of_order = levels[key] != 0
                    && (0..4).any(|other| mine(other) && levels[other] >= levels[key]);
                let expected = match call {
                    Try if holders[key].is_some() => Err(ErrorKind::Busy),
                    Timed | Lock if mine(key) || out_of_order => Err(ErrorKind::Deadlock),
                    Timed if holders[key].is_some() => Err(ErrorKind::TimedOut),
                    Lock if holders[key].is_some() => continue,
                    Unlock if !mine(key) => continue,
                    _ => Ok(()),
                };
                tasks[task].0.send((call, key)).unwrap();
                assert_eq!(tasks[task].1.recv().unwrap(), expected, "{task}: {call:?} {key}");
                if expected.is_ok() {
                    holders[key] = (call != Unlock).then_some(task);
                }
                assert_eq!(keys[key].waiters(), 0);
            }
        });
    });
}

#[test]
fn steps_over_several_semaphores_apply_all_or_none_as_the_model_does() {
    const TOP: i64 = (1 << 61) - 1;
    let inputs = || {
        let down = (-3..0i64, prop_oneof![-4..4i64, Just(Semaphore::NO_FLOOR)]);
        let up = (1..4i64, prop_oneof![-4..8i64, Just(Semaphore::NO_CEILING)]);
        let chosen = subsequence(vec![0usize, 1, 2], 0..=3).prop_shuffle();
        let call = (chosen, uniform3(prop_oneof![down, up]), select(&[Duration::ZERO, MOMENT][..]));
        let start = (select(&QUEUES[..]), select(&[0, 1, 3, -2, TOP - 1, -TOP][..]));
        (uniform3(start), vec(call, 1..40))
    };
    for_all(200, inputs, |(starts, calls)| {
        let semaphores = starts.map(|(queue, value)| semaphore(queue, value));
        let mut values = starts.map(|(_, value)| value);
        for (chosen, changes, timeout) in calls {
            let (mut after, mut passes, mut steps) = (values, true, Vec::new());
            for (&index, (delta, bound)) in chosen.iter().zip(changes) {
                after[index] += delta;
                passes &= if delta < 0 { after[index] >= bound } else { after[index] <= bound };
                steps.push(semaphores[index].step(delta, bound));
            }
            let expected = if !passes {
                Err(ErrorKind::TimedOut)
            } else if after.iter().any(|value| !(-TOP - 1..=TOP).contains(value)) {
                Err(ErrorKind::Overflow)
            } else {
                values = after;
                Ok(())
            };
            let answer = Semaphore::apply_timeout(&steps, timeout).map_err(|error| error.kind());
            assert_eq!(answer, expected, "{steps:?}");
            assert_eq!(semaphores.each_ref().map(Semaphore::value), values);
            assert_eq!(semaphores.each_ref().map(Semaphore::waiters), [0; 3]);
        }
    });
}

#[derive(Clone, Debug)]
enum EcbCall {
    Post(usize, u32),
    Take(usize),
    Wait(usize, Duration),
    WaitList(Vec<usize>, usize, Duration),
}

#[test]
fn ecbs_answer_as_the_model_does() {
    let inputs = || {
        let timeout = || select(&[Duration::ZERO, MOMENT][..]);
        let call = prop_oneof![
            (0..4usize, any::<u32>()).prop_map(|(ecb, code)| EcbCall::Post(ecb, code)),
            (0..4usize).prop_map(EcbCall::Take),
            (0..4usize, timeout()).prop_map(|(ecb, timeout)| EcbCall::Wait(ecb, timeout)),
            (subsequence(vec![0, 1, 2, 3], 0..=4), 0..5usize, timeout())
                .prop_map(|(list, count, timeout)| EcbCall::WaitList(list, count, timeout)),
        ];
        vec(call, 1..60)
    };
    for_all(200, inputs, |calls| {
        let (ecbs, mut codes) = ([const { Ecb::new() }; 4], [None; 4]);
        for call in calls {
            match call {
                EcbCall::Post(ecb, code) => {
                    ecbs[ecb].post(code).unwrap();
                    codes[ecb].get_or_insert(code % (1 << 30));
                }
                EcbCall::Take(ecb) => assert_eq!(ecbs[ecb].take(), codes[ecb].take()),
                EcbCall::Wait(ecb, timeout) => {
                    let answer = ecbs[ecb].wait_timeout(timeout).map_err(|error| error.kind());
                    assert_eq!(answer, codes[ecb].ok_or(ErrorKind::TimedOut));
                }
                EcbCall::WaitList(list, count, timeout) => {
                    let expected = match list.iter().filter_map(|&ecb| codes[ecb]).count() {
                        _ if count > list.len() => Err(ErrorKind::Invalid),
                        posted if posted < count => Err(ErrorKind::TimedOut),
                        _ => Ok(()),
                    };
                    let list: Vec<_> = list.iter().map(|&ecb| &ecbs[ecb]).collect();
                    let answer = Ecb::wait_list_timeout(&list, count, timeout);
                    assert_eq!(answer.map_err(|error| error.kind()), expected);
                }
            }
            assert_eq!(ecbs.each_ref().map(Ecb::code), codes);
            assert!(!ecbs.iter().any(Ecb::has_waiter));
        }
    });
}
