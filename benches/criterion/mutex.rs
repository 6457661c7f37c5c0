//! `udegi::Mutex<T>` against std's and parking_lot's, inlined into the caller.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, criterion_group, criterion_main};

/// A count behind a lock.
trait Counter: Sync {
    const NAME: &str;
    fn zero() -> Self;
    /// Locks, adds `amount`, unlocks, and returns the new count.
    fn add(&self, amount: u64) -> u64;
}

macro_rules! counter {
    ($name:literal, $mutex:ty, $($lock:tt)+) => {
        impl Counter for $mutex {
            const NAME: &str = $name;

            fn zero() -> Self {
                Self::new(0)
            }

            #[inline(always)]
            fn add(&self, amount: u64) -> u64 {
                let mut count = self.$($lock)+;
                *count += amount;
                *count
            }
        }
    };
}

counter!("udegi", udegi::Mutex<u64>, lock().unwrap());
counter!("std", std::sync::Mutex<u64>, lock().unwrap());
counter!("parking_lot", parking_lot::Mutex<u64>, lock());

/// Keeps a lock and its count on one cache line, wherever the stack puts them.
#[repr(align(128))]
struct Aligned<T>(T);

/// The time from the first thread's start to the last one's end, for `total` additions in all.
fn time_additions<C: Counter>(threads: u64, total: u64) -> Duration {
    let counter = Aligned(C::zero());
    let counter = black_box(&counter.0);
    let start_line = &Barrier::new(threads as usize);
    let (start, end) = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|index| {
                scope.spawn(move || {
                    let share = total / threads + u64::from(index < total % threads);
                    // A thread's first call may set it up, which is no part of a lock's cost.
                    counter.add(0);
                    start_line.wait();
                    let start = Instant::now();
                    for _ in 0..share {
                        counter.add(1);
                    }
                    (start, Instant::now())
                })
            })
            .collect();
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
            .unwrap()
    });
    assert_eq!(counter.add(0), total, "{} lost an update", C::NAME);
    end - start
}

fn enter<C: Counter>(group: &mut BenchmarkGroup<WallTime>, threads: u64) {
    group.bench_function(C::NAME, |bencher| {
        bencher.iter_custom(|total| time_additions::<C>(threads, total));
    });
}

fn mutexes(criterion: &mut Criterion) {
    for (name, threads) in [("uncontended", 1), ("contended-2", 2), ("contended-4", 4)] {
        let mut group = criterion.benchmark_group(format!("mutex/{name}"));
        // Equal samples: in a short one, a thread is done before the next has woken.
        group.sampling_mode(criterion::SamplingMode::Flat);
        enter::<udegi::Mutex<u64>>(&mut group, threads);
        enter::<std::sync::Mutex<u64>>(&mut group, threads);
        enter::<parking_lot::Mutex<u64>>(&mut group, threads);
        group.finish();
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .nresamples(10_000);
    targets = mutexes
}
criterion_main!(benches);
