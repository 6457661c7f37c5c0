//! Request queues: their orders, and that nothing is lost, served twice or left lying.

use crate::support::{QUEUES, for_all, scaled, until, watched};
use proptest::collection::vec;
use proptest::option;
use std::cmp::Reverse;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;
use udegi::{Ecb, ErrorKind, Queue, RequestOptions, Requests};

/// One of each way of keeping requests.
fn every_kind<T>(capacity: usize) -> impl Iterator<Item = Requests<T>> {
    let plain = QUEUES[1..].iter().map(|&queue| RequestOptions::new().queue(queue));
    let chosen = RequestOptions::new().chooser(|tags| tags.len() / 2);
    plain.chain([chosen]).map(move |options| Requests::with(options.capacity(capacity)))
}

/// Each step puts a tag, or takes.
#[test]
fn fifo_and_priority_queues_match_a_list() {
    for_all(
        100,
        || (0..3usize, 0..5usize, vec(option::weighted(0.6, -2..3i64), 0..60)),
        |(kind, capacity, steps)| {
            let queue =
                Requests::with(RequestOptions::new().queue(QUEUES[kind]).capacity(capacity));
            let mut list = Vec::new();
            for (number, step) in steps.into_iter().enumerate() {
                if let Some(tag) = step {
                    let has_room = capacity == 0 || list.len() < capacity;
                    let put = queue.put_timeout(number, tag, Duration::ZERO);
                    let refusal = put.err().map(|error| (error.kind(), error.into_request()));
                    assert_eq!(refusal, (!has_room).then_some((ErrorKind::TimedOut, number)));
                    let rank = if QUEUES[kind] == Queue::Priority { tag } else { 0 };
                    list.extend(has_room.then_some((rank, Reverse(number))));
                    list.sort_unstable();
                } else {
                    let expected = list.pop().map(|(_, Reverse(number))| number);
                    assert_eq!(queue.take_timeout(Duration::ZERO).ok(), expected);
                }
                assert_eq!(queue.len(), list.len());
            }
        },
    );
}

#[test]
fn a_long_fifo_queue_keeps_its_order_and_drops_what_is_left() {
    watched(|| {
        for capacity in [0, 300, usize::MAX] {
            let (queue, alive) =
                (Requests::with(RequestOptions::new().capacity(capacity)), Arc::new(()));
            let (mut put, mut taken) = (0.., 0..);
            for (puts, takes) in [(300, 299), (299, 300), (1, 1), (257, 130), (173, 7)] {
                put.by_ref().take(puts).for_each(|n: u32| queue.put((n, alive.clone())).unwrap());
                taken.by_ref().take(takes).for_each(|n| assert_eq!(queue.take().unwrap().0, n));
            }
            assert_eq!((queue.len(), Arc::strong_count(&alive)), (293, 294));
            drop(queue);
            assert_eq!(Arc::strong_count(&alive), 1);
        }
    });
}

#[test]
fn a_random_queue_draws_evenly() {
    watched(|| {
        let (queue, mut firsts) =
            (Requests::with(RequestOptions::new().queue(Queue::Random)), [0; 4]);
        for _ in 0..1000 {
            (0..4).for_each(|number: usize| queue.put(number).unwrap());
            firsts[[(); 4].map(|()| queue.take().unwrap())[0]] += 1;
        }
        // Seven standard deviations.
        assert!(firsts.iter().all(|count| (154..=346).contains(count)), "{firsts:?}");
    });
}

#[test]
fn each_request_is_served_once_through_timeouts_and_a_close() {
    const BRIEF: Duration = Duration::from_micros(30);
    watched(|| {
        for queue in every_kind(0).chain(every_kind(3)) {
            let (next, enough) = (AtomicUsize::new(0), scaled(2000));
            let produce = |timeout| {
                let attempts = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
                    .map(|n| queue.put_timeout(n, n as i64 % 3, timeout).map(|()| n));
                until_closed(attempts.map(|put| put.map_err(|error| error.kind())))
            };
            let serve = |timeout| {
                let attempts = std::iter::repeat_with(|| queue.take_timeout(timeout));
                until_closed(attempts.map(|taken| taken.map_err(|error| error.kind())))
            };
            let [accepted, served] = thread::scope(|scope| {
                let timeouts = [BRIEF, Duration::MAX, Duration::MAX];
                let producers = timeouts.map(|timeout| scope.spawn(move || produce(timeout)));
                let servers = timeouts.map(|timeout| scope.spawn(move || serve(timeout)));
                until(|| next.load(Relaxed) > enough);
                queue.close().unwrap();
                [producers, servers].map(|side| {
                    let mut all = side.map(|task| task.join().unwrap()).concat();
                    all.sort_unstable();
                    all
                })
            });
            assert!(!served.is_empty() && accepted == served);
        }
    });
}

fn until_closed(results: impl Iterator<Item = Result<usize, ErrorKind>>) -> Vec<usize> {
    let decided = results.filter(|result| *result != Err(ErrorKind::TimedOut));
    decided.take_while(|result| *result != Err(ErrorKind::Closed)).map(Result::unwrap).collect()
}

#[test]
fn a_burst_wakes_as_many_servers_as_it_has_requests() {
    watched(|| {
        for queue in every_kind(0) {
            thread::scope(|scope| {
                let servers = [(); 6].map(|()| scope.spawn(|| queue.take().unwrap()));
                until(|| queue.waiters() == 6);
                (0..6).for_each(|number| queue.put(number).unwrap());
                assert_eq!(servers.map(|server| server.join().unwrap()).iter().sum::<i32>(), 15);
            });
        }
    });
}

#[test]
fn a_server_whose_chooser_fails_passes_the_request_on() {
    watched(|| {
        let mut calls = 0;
        let queue = Requests::with(RequestOptions::new().chooser(move |tags| {
            calls += 1;
            match calls {
                1 => tags.len(),
                2 => resume_unwind(Box::new(())),
                _ => 0,
            }
        }));
        let serve = || match catch_unwind(AssertUnwindSafe(|| queue.take())) {
            Ok(Ok(request)) => request,
            Ok(Err(error)) if error.kind() == ErrorKind::Invalid => "refused",
            Ok(Err(error)) => panic!("{error}"),
            Err(_) => "panicked",
        };
        let mut outcomes = thread::scope(|scope| {
            let servers = [(); 3].map(|()| scope.spawn(serve));
            until(|| queue.waiters() == 3);
            queue.put("served").unwrap();
            servers.map(|server| server.join().unwrap())
        });
        outcomes.sort_unstable();
        assert_eq!(outcomes, ["panicked", "refused", "served"]);
    });
}

#[test]
fn servers_wait_for_a_queue_and_another_ecb_together() {
    watched(|| {
        for queue in every_kind(2) {
            let (served, stops) = (AtomicUsize::new(0), [Ecb::new(), Ecb::new()]);
            let serve = |stop: &Ecb| {
                let work = queue.watch().unwrap();
                while stop.code().is_none() {
                    Ecb::wait_list(&[work.ecb(), stop], 1).unwrap();
                    work.ecb().take();
                    served.fetch_add(queue.take_timeout(Duration::ZERO).unwrap_or(0), Relaxed);
                }
            };
            thread::scope(|scope| {
                stops.iter().for_each(|stop| _ = scope.spawn(|| serve(stop)));
                (0..scaled(500)).for_each(|_| queue.put(1).unwrap());
                until(|| served.load(Relaxed) == scaled(500));
                stops.iter().for_each(|stop| stop.post(0).unwrap());
            });
        }
    });
}

#[test]
fn a_queue_with_a_leaked_watch_can_move_and_drops_what_is_left() {
    watched(|| {
        let request = Arc::new(());
        for queue in every_kind(0).chain(every_kind(2)) {
            std::mem::forget(queue.watch().unwrap());
            let moved = Box::new(queue);
            moved.put(Arc::clone(&request)).unwrap();
            assert_eq!(Arc::strong_count(&request), 2);
        }
        assert_eq!(Arc::strong_count(&request), 1);
    });
}
