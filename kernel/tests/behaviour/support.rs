//! What the tests share: a watchdog, waiting for a state, sizes, and seeded properties.

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;
use udegi::{ErrorKind, Key, KeyOptions, Queue, Semaphore, SemaphoreOptions};

pub const QUEUES: [Queue; 4] = [Queue::Any, Queue::Fifo, Queue::Priority, Queue::Random];

/// A test that takes this long has hung.
const WATCHDOG: Duration = Duration::from_secs(60);

fn is_native() -> bool {
    let name = std::env::var("UDEGI_INTERLOCK").unwrap_or_default();
    name.is_empty() || name.eq_ignore_ascii_case("native")
}

/// `size`, or a tenth of it on a software interlock, which is slow and holds few tasks.
pub fn scaled(size: usize) -> usize {
    if is_native() { size } else { size.div_ceil(10) }
}

/// Runs a test, and fails it if it hangs. On a software interlock tests take turns, so that each
/// has the whole task table.
pub fn watched(test: impl FnOnce() + Send + 'static) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = (!is_native()).then(|| TURN.lock().unwrap_or_else(PoisonError::into_inner));
    let (running, ended) = mpsc::channel::<()>();
    let body = thread::spawn(move || {
        let _running = running;
        test();
    });
    assert_ne!(ended.recv_timeout(WATCHDOG), Err(RecvTimeoutError::Timeout), "the test hung");
    if let Err(panic) = body.join() {
        std::panic::resume_unwind(panic);
    }
}

/// Returns once `state` holds.
pub fn until(mut state: impl FnMut() -> bool) {
    while !state() {
        thread::sleep(Duration::from_micros(20));
    }
}

/// Checks `property` under the watchdog, on the same `cases` inputs in every run.
pub fn for_all<S: Strategy + 'static>(cases: usize, inputs: fn() -> S, property: fn(S::Value)) {
    watched(move || {
        let cases = scaled(cases).try_into().unwrap();
        let config = Config { cases, failure_persistence: None, ..Config::default() };
        let seeded = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
        let verdict = TestRunner::new_with_rng(config, seeded).run(&inputs(), |input| {
            property(input);
            Ok(())
        });
        verdict.unwrap_or_else(|failure| panic!("{failure}"));
    });
}

pub fn semaphore(queue: Queue, value: i64) -> Semaphore {
    Semaphore::with(SemaphoreOptions::new().queue(queue), value)
}

/// Something that admits one task at a time, so that one test serves keys and semaphores.
pub enum Gate {
    Key(Key),
    Semaphore(Semaphore),
}

impl Gate {
    pub fn key(queue: Queue) -> Self {
        Self::Key(Key::with(KeyOptions::new().queue(queue)))
    }

    pub fn semaphore(queue: Queue) -> Self {
        Self::Semaphore(semaphore(queue, 1))
    }

    /// Runs `inside` alone. False if the timeout came first.
    pub fn pass(&self, timeout: Option<Duration>, inside: impl FnOnce()) -> bool {
        let passed = match self {
            Self::Key(key) => timeout
                .map_or_else(|| key.lock(), |timeout| key.lock_timeout(timeout))
                .map(|_held| inside())
                .map_err(udegi::Error::from),
            Self::Semaphore(units) => timeout
                .map_or_else(|| units.p(), |t| Semaphore::apply_timeout(&[units.step(-1, 0)], t))
                .map(|()| inside())
                .and_then(|()| units.v()),
        };
        match passed {
            Ok(()) => true,
            Err(error) if timeout.is_some() && error.kind() == ErrorKind::TimedOut => false,
            Err(error) => panic!("{error}"),
        }
    }

    pub fn waiters(&self) -> usize {
        match self {
            Self::Key(key) => key.waiters(),
            Self::Semaphore(units) => units.waiters(),
        }
    }
}

/// A task that asks for a [`Gate`]. One with a timeout gives up before the gate opens.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    pub priority: i32,
    pub timeout: Option<Duration>,
}

/// Queues the arrivals one by one at the closed gate, opens it, and returns who passed, in order.
pub fn order_of_service(gate: &Gate, arrivals: &[Arrival]) -> Vec<usize> {
    let (served, gave_up) = (&Mutex::new(Vec::new()), &Mutex::new(0));
    let left = || *gave_up.lock().unwrap();
    thread::scope(|scope| {
        let mut tasks = Vec::new();
        gate.pass(None, || {
            for (index, arrival) in arrivals.iter().enumerate() {
                tasks.push(scope.spawn(move || {
                    udegi::set_priority(arrival.priority).unwrap();
                    if !gate.pass(arrival.timeout, || served.lock().unwrap().push(index)) {
                        *gave_up.lock().unwrap() += 1;
                    }
                }));
                // Read in this order, a task that is leaving is never counted twice.
                until(|| left() + gate.waiters() == index + 1);
            }
            until(|| left() == arrivals.iter().filter(|each| each.timeout.is_some()).count());
        });
        // Unlike the end of a scope, a join waits until the task's slot is free.
        tasks.into_iter().for_each(|task| task.join().unwrap());
    });
    assert_eq!(gate.waiters(), 0);
    std::mem::take(&mut served.lock().unwrap())
}
