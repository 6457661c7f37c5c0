//! Three ways to read an array of counters as it was at one instant.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use udegi::wait_free::{Snapshot, snapshot};

/// One participant's way to the array.
pub trait Array: Send {
    /// A participant's values only rise.
    fn update(&mut self, value: u64);
    fn scan(&mut self);
}

pub type Handles = Vec<Box<dyn Array>>;

pub struct Contender {
    pub name: &'static str,
    pub make: fn(usize) -> Handles,
}

pub const CONTENDERS: [Contender; 3] = [
    Contender { name: "snapshot", make: wait_free },
    Contender { name: "mutex", make: guarded },
    Contender { name: "double collect", make: double_collect },
];

fn wait_free(n: usize) -> Handles {
    snapshot(n, 0_u64).unwrap().into_iter().map(|me| Box::new(me) as _).collect()
}

impl Array for Snapshot<u64> {
    fn update(&mut self, value: u64) {
        Snapshot::update(self, value);
    }

    fn scan(&mut self) {
        black_box(Snapshot::scan(self));
    }
}

struct Guarded {
    values: Arc<Mutex<Vec<u64>>>,
    me: usize,
    seen: Vec<u64>,
}

fn guarded(n: usize) -> Handles {
    let values = Arc::new(Mutex::new(vec![0; n]));
    (0..n)
        .map(|me| Box::new(Guarded { values: values.clone(), me, seen: vec![0; n] }) as _)
        .collect()
}

impl Array for Guarded {
    fn update(&mut self, value: u64) {
        self.values.lock().unwrap()[self.me] = value;
    }

    fn scan(&mut self) {
        self.seen.copy_from_slice(&self.values.lock().unwrap());
        black_box(&self.seen);
    }
}

#[repr(align(64))]
struct Counter(AtomicU64);

/// Reads until two passes agree. Rising values are their own versions, which is its cheapest case.
struct DoubleCollect {
    counters: Arc<[Counter]>,
    me: usize,
    seen: Vec<u64>,
}

fn double_collect(n: usize) -> Handles {
    let counters: Arc<[_]> = (0..n).map(|_| Counter(AtomicU64::new(0))).collect();
    let handle = |me| DoubleCollect { counters: counters.clone(), me, seen: vec![0; n] };
    (0..n).map(|me| Box::new(handle(me)) as _).collect()
}

impl DoubleCollect {
    /// Returns whether anything changed.
    fn collect(&mut self) -> bool {
        self.seen.iter_mut().zip(&*self.counters).fold(false, |changed, (seen, counter)| {
            let value = counter.0.load(SeqCst);
            changed | (std::mem::replace(seen, value) != value)
        })
    }
}

impl Array for DoubleCollect {
    fn update(&mut self, value: u64) {
        self.counters[self.me].0.store(value, SeqCst);
    }

    fn scan(&mut self) {
        self.collect();
        while self.collect() {}
        black_box(&self.seen);
    }
}
