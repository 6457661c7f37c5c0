//! Condition variables.

use super::key::{Acquired, RawKey};
use crate::error::{Error, ErrorKind, Result, Subject};
use crate::store::field::{Bits, Field};
use crate::supervisor::graph::search::VictimRank;
use crate::supervisor::queue::membership::{Object, Queue, Service, WaitQueue};
use crate::supervisor::queue::order::Traits;
use crate::supervisor::queue::section::{FROZEN, Section};
use crate::supervisor::task::table::{Caller, Outcome};
use crate::system::atomic::const_fn;
use crate::system::clock::Deadline;

/// A condition variable, laid out as C's `udg_cond`.
#[repr(C)]
pub struct RawCondition {
    /// `FROZEN` if anyone may be waiting, and otherwise 0.
    state: Field<u64>,
    reserved: Field<u64>,
}

/// Only a signal serves a condition's waiters.
fn serve_nobody<'k>(_: &Section<'k>, _: Caller<'k>, _: &'k WaitQueue) {}

impl RawCondition {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self { state: Field::with_bits(0), reserved: Field::with_bits(0) }
        }
    }

    fn failure(&self, me: Caller<'_>, kind: ErrorKind, sentence: &'static &'static str) -> Error {
        Error::about(kind, sentence, Subject::at(self, false), me.id.to_bits())
    }

    fn check(&self, me: Caller<'_>) -> Result<()> {
        if self.state.get() & !FROZEN == 0 && self.reserved.get() == 0 {
            return Ok(());
        }
        Err(self.failure(
            me,
            ErrorKind::Invalid,
            &"the condition variable {object} is not initialized",
        ))
    }

    /// Releases `key` and waits, as one step, and then takes the key again as it was held.
    pub(crate) fn wait_in(&self, me: Caller<'_>, key: &RawKey, deadline: Deadline) -> Result<()> {
        self.check(me)?;
        let Some((mode, hold)) = key.held(me) else { return Err(key.not_holder(me)) };
        let timed_out = || {
            self.failure(
                me,
                ErrorKind::TimedOut,
                &"{task} timed out on the condition variable {object}",
            )
        };
        if !deadline.may_wait() {
            return Err(timed_out());
        }
        key.check_level(me)?;
        if me.kernel.checks_order {
            key.check_order(me, true);
        }
        let terms = hold.map(|hold| hold.terms.get());
        let by_priority = key.attributes().queue() == Queue::Priority;
        let discipline = if by_priority { Queue::Priority } else { Queue::Fifo };
        let object = Object {
            service: Service::Condition,
            place: me.kernel.place(self),
            discipline,
            labelled: false,
        };
        {
            let section = me.enter();
            section.freeze(&self.state);
            section.enqueue(me.task, object, Traits::NONE)?;
            key.release_within(&section, me, hold, None);
            me.begin_wait(&section, deadline, serve_nobody)?;
        }
        hold.into_iter().for_each(|hold| me.remove_hold(hold));
        let outcome = me.finish_wait(deadline, true, serve_nobody)?;

        let acquired = key.take(me, mode, Deadline::Never, VictimRank::Firm)?;
        if let (Some(terms), Some((_, Some(hold)))) = (terms, key.held(me)) {
            hold.terms.store_relaxed(terms);
        }
        match acquired {
            Acquired::Clean if outcome == Outcome::Withdrawn => Err(timed_out()),
            acquired => key.reported(acquired),
        }
    }

    /// False only if nobody waits. A waiter freezes the word before it releases its key, so a task
    /// that has taken that key since cannot miss it.
    #[inline]
    pub(crate) fn may_have_waiters(&self) -> bool {
        self.state.get() | self.reserved.get() != 0
    }

    /// Ends the waits of the first `most` waiters.
    pub(crate) fn signal_in(&self, me: Caller<'_>, most: usize) -> Result<()> {
        self.check(me)?;
        let section = me.enter();
        let queue = section.queue(me.kernel.place(self));
        let waiters = queue
            .into_iter()
            .flat_map(|queue| section.in_order(queue))
            .map(|request| section.task_of(request));
        for task in waiters.filter(|task| !section.has_vanished(task)).take(most) {
            section.grant(task, Outcome::Granted);
            section.commit();
        }
        if queue.is_none_or(WaitQueue::is_closed) {
            section.thaw(&self.state);
        }
        Ok(())
    }
}
