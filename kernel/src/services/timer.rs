//! Timers that post ECBs. One thread serves them all. It posts under the table's lock, so a timer
//! that has left the table can no longer touch its ECB.

use super::ecb::RawEcb;
use super::local::{LINGER, PerProcess, lock, pause};
use crate::error::{Error, Result};
use crate::supervisor::kernel::Kernel;
use crate::supervisor::process;
use crate::system::clock::{self, Nanos};
use crate::system::{keeping_errno, spawn};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

/// The most POSTs in a row while a call waits for the table, and how long it is then left free.
const BURST: usize = 256;
const RESPITE: Duration = Duration::from_micros(50);

/// Timers are numbered from 1, and no number is used twice, in a forked child either.
pub type TimerId = u64;

struct Timer {
    /// Valid for as long as the timer is in the table.
    ecb: *const RawEcb,
    code: u32,
    /// 0 for a timer that posts once.
    period: Nanos,
}

// SAFETY: any thread may post an ECB.
unsafe impl Send for Timer {}

#[derive(Default)]
struct Table {
    by_time: BTreeMap<(Nanos, TimerId), Timer>,
    due: BTreeMap<TimerId, Nanos>,
    has_thread: bool,
}

#[derive(Default)]
struct Timers {
    table: Mutex<Table>,
    /// The calls that wait for the table.
    callers: AtomicUsize,
    earliest_changed: Condvar,
}

static TIMERS: PerProcess<Timers> = PerProcess::new();
static LAST_ID: AtomicU64 = AtomicU64::new(0);

impl Table {
    fn insert(&mut self, id: TimerId, due: Nanos, timer: Timer) {
        self.by_time.insert((due, id), timer);
        self.due.insert(id, due);
    }

    fn remove(&mut self, id: TimerId) -> Option<Timer> {
        self.by_time.remove(&(self.due.remove(&id)?, id))
    }

    fn earliest(&self) -> Option<(Nanos, TimerId)> {
        self.by_time.keys().next().copied()
    }

    /// Posts the earliest timer if it is due. A repeating one keeps its phase, and skips the
    /// periods that have gone by.
    fn fire(&mut self, kernel: &Kernel, now: Nanos) -> Option<()> {
        let (due, id) = self.earliest().filter(|&(due, _)| due <= now)?;
        let timer = self.remove(id)?;
        // SAFETY: by the promise made to `start`. A word that is no valid state stays as it is.
        let _ = unsafe { &*timer.ecb }.post_in(kernel, timer.code);
        if let Some(late) = (now - due).checked_rem(timer.period) {
            self.insert(id, (now - late).saturating_add(timer.period), timer);
        }
        Some(())
    }
}

impl Timers {
    fn with_table<T>(&self, action: impl FnOnce(&mut Table) -> T) -> T {
        self.callers.fetch_add(1, Relaxed);
        let mut table = lock(&self.table);
        self.callers.fetch_sub(1, Relaxed);
        action(&mut table)
    }

    fn serve(&self, kernel: &Kernel) {
        let (mut table, mut lingered) = (lock(&self.table), false);
        loop {
            let now = clock::now();
            (0..BURST).try_for_each(|_| table.fire(kernel, now));
            let span = match table.earliest() {
                // Never longer than `LINGER`, so that it notices when all have been cancelled.
                Some((due, _)) if due > clock::now() => {
                    Duration::from_nanos(due.saturating_sub(clock::now())).min(LINGER)
                }
                Some(_) if self.callers.load(Relaxed) == 0 => continue,
                Some(_) => RESPITE,
                None if lingered => break,
                None => LINGER,
            };
            (table, lingered) = pause(&self.earliest_changed, table, span);
            lingered &= span == LINGER;
        }
        table.has_thread = false;
    }
}

/// Posts `code` after `delay`, and then every `period` unless that is 0.
///
/// # Safety
///
/// The ECB stays valid until the timer has been cancelled, or has posted for the last time.
pub unsafe fn start(ecb: &RawEcb, code: u32, delay: Nanos, period: Nanos) -> Result<TimerId> {
    let (kernel, due) = (process::kernel()?, clock::now().saturating_add(delay));
    ecb.validate_in(kernel)?;
    keeping_errno(|| {
        let timers = TIMERS.get();
        timers.with_table(|table| {
            if !table.has_thread {
                spawn::start_own(c"udegi timers", move || timers.serve(kernel)).map_err(
                    |error| Error::limit(format!("cannot start the timers' thread: {error}")),
                )?;
                table.has_thread = true;
            }
            let id = LAST_ID.fetch_add(1, Relaxed) + 1;
            table.insert(id, due, Timer { ecb, code, period });
            if table.earliest() == Some((due, id)) {
                timers.earliest_changed.notify_one();
            }
            Ok(id)
        })
    })
}

/// Stops a timer, unless it has stopped already.
pub fn cancel(id: TimerId) -> Result<()> {
    if id > LAST_ID.load(Relaxed) {
        return Err(Error::invalid("no timer was ever started with this number"));
    }
    keeping_errno(|| TIMERS.get().with_table(|table| table.remove(id)));
    Ok(())
}
