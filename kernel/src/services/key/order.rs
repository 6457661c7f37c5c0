//! `UDEGI_CHECK=order`: learns in which order keys without levels are taken, and reports a task
//! that goes against it, whether or not that deadlocks.
//!
//! What it learns is under a lock of its own. That lock and a kernel section are never held
//! together, in either order, since a signal handler may enter the kernel under the lock.

use super::RawKey;
use super::order_graph::Graph;
use crate::reports::names;
use crate::store::place::Place;
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::Deadline;
use crate::system::output;
use crate::system::pool::{OutOfMemory, ShortList};
use crate::system::process_lock::{Guard, ProcessLock};
use crate::text::Text;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How many of a task's holds one request looks at.
const MOST_HOLDS: usize = 1024;

/// The key's serial, which it is given if it has none. It stays 0 if a stopped process is in the way.
fn serial(me: Caller<'_>, key: &RawKey) -> u32 {
    if key.attributes().serial() == 0 {
        let _ =
            me.kernel.within_by(key.scope(me.kernel), Deadline::Now, |section| key.number(section));
    }
    key.attributes().serial()
}

/// What reports call the key and the task.
fn names(me: Caller<'_>, key: &RawKey) -> (impl Display, impl Display) {
    let (place, labelled) = (me.kernel.place(key), key.attributes().is_labelled());
    (names::object(me.kernel, place, labelled), names::task(me.kernel, me.id))
}

/// The keys without levels that the task holds.
fn held(me: Caller<'_>) -> impl Iterator<Item = Place> {
    let holds = me.kernel.holds(me.task).take(MOST_HOLDS);
    holds.filter(|hold| hold.terms.get().level == 0).map(|hold| hold.place())
}

static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
static IS_OUT_OF_MEMORY: AtomicBool = AtomicBool::new(false);

/// None in a signal handler that has interrupted the check.
fn graph() -> Option<Guard<'static, Graph>> {
    static GRAPH: ProcessLock<Graph> = ProcessLock::new(Graph::new());
    GRAPH.lock_or_reset(Graph::new).ok()
}

fn say(words: &str) {
    let _ = output::write_all(output::STANDARD_ERROR, words.as_bytes());
}

/// For a key that has gone: it links no other keys from now on. Call it outside any section.
#[inline]
pub(super) fn forget(serial: u32) {
    #[cold]
    fn from_graph(serial: u32) {
        graph().into_iter().for_each(|mut graph| graph.forget(serial));
    }
    if serial != 0 && HAS_BEGUN.load(Relaxed) {
        from_graph(serial);
    }
}

impl RawKey {
    /// Learns from a request for this key. One that cannot wait sets no precedent.
    #[cold]
    pub(crate) fn check_order(&self, me: Caller<'_>, may_wait: bool) {
        if self.attributes().level() != 0
            || IS_OUT_OF_MEMORY.load(Relaxed)
            || self.check(me.kernel).is_err()
        {
            return;
        }
        let mut reports = Text::default();
        let learned = self.learn_order(me, may_wait, &mut reports);
        say(reports.as_str());
        if learned.is_err() && !IS_OUT_OF_MEMORY.swap(true, Relaxed) {
            say("udegi: the order check has run out of memory, and learns no more\n");
        }
    }

    fn learn_order(
        &self,
        me: Caller<'_>,
        may_wait: bool,
        reports: &mut Text,
    ) -> Result<(), OutOfMemory> {
        let (place, serial) = (me.kernel.place(self), serial(me, self));
        let mut earlier = ShortList::<Place, 16>::new();
        if may_wait {
            earlier.extend(held(me))?;
        }
        // Most requests have been seen before, and need no names.
        if serial == 0 || !graph().is_some_and(|graph| graph.would_learn(&earlier, place, serial)) {
            return Ok(());
        }
        HAS_BEGUN.store(true, Relaxed);
        let (name, task) = names(me, self);
        let Some(mut graph) = graph() else { return Ok(()) };
        if graph.meet(place, serial, &name, reports)? {
            earlier.iter().try_for_each(|&held| graph.learn(held, place, &task, reports))?;
        }
        Ok(())
    }

    /// [Forgets](forget) a key that is going away.
    #[inline]
    pub(crate) fn leave_order(&self) {
        forget(self.attributes().serial());
    }
}
