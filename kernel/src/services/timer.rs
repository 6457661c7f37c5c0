//! Timers that post ECBs. One thread serves them all. It posts under the table's lock, so a timer
//! that has left the table can no longer touch its ECB.

use super::ecb::RawEcb;
use super::local::{LINGER, PerProcess, lock, pause};
use super::service_thread::{Claim, Demand, ServiceThread};
use crate::error::{Error, Result};
use crate::process::current as process;
use crate::process::unlent;
use crate::supervisor::task::kernel::Kernel;
use crate::system::clock::{self, Nanos};
use crate::system::keeping_errno;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// The most POSTs in a row, and the least that the thread sleeps after any. However short the
/// periods are, that leaves the table to other calls and the processor to other threads.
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
    _claim: Claim,
}

// SAFETY: any thread may post an ECB.
unsafe impl Send for Timer {}

#[derive(Default)]
struct Table {
    by_time: BTreeMap<(Nanos, TimerId), Timer>,
    due: BTreeMap<TimerId, Nanos>,
    /// A thread that finds another one here ends.
    thread: Option<Arc<ServiceThread>>,
}

#[derive(Default)]
struct Timers {
    table: Mutex<Table>,
    demand: Demand,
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
    fn serve(&self, kernel: &Kernel, me: &ServiceThread) {
        let (mut table, mut lingered) = (lock(&self.table), false);
        while table.thread.as_deref().is_some_and(|thread| std::ptr::eq(thread, me)) {
            let now = clock::now();
            let posts = (0..BURST).map_while(|_| table.fire(kernel, now)).count();
            if me.is_too_high() {
                drop(table);
                me.lower();
                table = lock(&self.table);
                continue;
            }
            let span = match table.earliest() {
                // Never longer than `LINGER`, so that it notices when all have been cancelled.
                Some((due, _)) => {
                    let least = if posts > 0 { RESPITE } else { Duration::ZERO };
                    Duration::from_nanos(due.saturating_sub(clock::now())).clamp(least, LINGER)
                }
                None if lingered => {
                    table.thread = None;
                    return;
                }
                None => LINGER,
            };
            (table, lingered) = pause(&self.earliest_changed, table, span);
            lingered &= span == LINGER;
        }
    }
}

/// Posts `code` after `delay`, and then every `period` unless that is 0. `announce` is given the
/// timer's number before the first POST, unless the call fails.
///
/// # Safety
///
/// The ECB stays valid until the timer has been cancelled, or has posted for the last time.
pub unsafe fn start(
    ecb: &RawEcb,
    code: u32,
    delay: Nanos,
    period: Nanos,
    announce: impl FnOnce(TimerId),
) -> Result<()> {
    let (kernel, due) = (process::kernel()?, clock::now().saturating_add(delay));
    ecb.validate_in(kernel)?;
    keeping_errno(|| {
        let (timers, priority) = (TIMERS.get(), unlent::priority());
        let (claim, mut table) = (timers.demand.claim(priority), lock(&timers.table));
        if !table.thread.as_ref().is_some_and(|thread| thread.suits(priority)) {
            let serve = move |me: &_| timers.serve(kernel, me);
            match ServiceThread::start(c"udegi timers", &timers.demand, serve) {
                Ok(thread) => table.thread = Some(thread),
                Err(error) if table.thread.is_none() => return Err(error),
                Err(_) => {}
            }
            // The thread that it succeeds must not take a wake-up that is meant for it.
            timers.earliest_changed.notify_all();
        }
        table.thread.iter().for_each(|thread| thread.raise_for(&claim));
        let id = LAST_ID.fetch_add(1, Relaxed) + 1;
        announce(id);
        table.insert(id, due, Timer { ecb, code, period, _claim: claim });
        if table.earliest() == Some((due, id)) {
            timers.earliest_changed.notify_one();
        }
        Ok(())
    })
}

/// Stops a timer, unless it has stopped already.
pub fn cancel(id: TimerId) -> Result<()> {
    if id > LAST_ID.load(Relaxed) {
        return Err(Error::invalid("no timer was ever started with this number"));
    }
    keeping_errno(|| lock(&TIMERS.get().table).remove(id));
    Ok(())
}
