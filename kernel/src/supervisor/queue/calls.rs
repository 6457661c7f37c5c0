//! Asking a waiter to come for what it wants, where a grant could leave that with a thread that is not
//! running.
//!
//! A waiter that has been *called* is not called again until it has answered. It is *away* if Linux
//! did not find it asleep where it said it was, since it is in a signal handler or stopped. The call
//! then goes to the next waiter. It is also away once a call has gone unanswered for [`LAPSE`].

use crate::store::arena::Arena;
use crate::store::records::{Request, Task, WaitQueue};
use crate::supervisor::queue::section::Section;
use crate::system::atomic::Relaxed;
use crate::system::clock::{self, MILLISECOND, Nanos};

/// Longer than a busy machine keeps a woken thread waiting, and shorter than the tick at which those
/// that were refused for its sake look again.
const LAPSE: Nanos = 19 * MILLISECOND;

/// What a task's `called` holds when it is not a time.
const NOT_CALLED: Nanos = 0;
const NOT_FOUND: Nanos = Nanos::MAX;

impl Task {
    pub fn is_called(&self) -> bool {
        self.called.get() != NOT_CALLED
    }

    /// For a waiter that has come in, whatever woke it. True if it had been called.
    pub fn answer_call(&self) -> bool {
        let was_called = self.is_called();
        self.called.store_racing(NOT_CALLED);
        was_called
    }

    fn is_away(&self, now: Nanos) -> bool {
        match self.called.get() {
            NOT_CALLED => false,
            time => time == NOT_FOUND || now.saturating_sub(time) >= LAPSE,
        }
    }

    /// For a waker that has not found the task. It needs no lock. True if a call is to be passed on.
    #[cold]
    pub(super) fn note_not_found(&self) -> bool {
        let not_found = |time| (time != NOT_CALLED).then_some(NOT_FOUND);
        self.called.word().fetch_update(Relaxed, Relaxed, not_found).is_ok()
    }
}

pub fn call(section: &Section<'_>, task: &Task, now: Nanos) {
    if !task.is_called() {
        task.called.store_racing(now.max(1));
        section.nudge(task);
    }
}

/// The queue's requests, from the first whose task is not away.
pub fn present<'k>(
    arena: &'k Arena,
    queue: &'k WaitQueue,
    now: Nanos,
) -> impl Iterator<Item = &'k Request> {
    arena.in_order(queue).skip_while(move |request| arena.task_of(request).is_away(now))
}

/// Calls the first waiter that is not away.
pub fn call_first(section: &Section<'_>, queue: &WaitQueue) {
    let (arena, now) = (section.arena, clock::now());
    present(arena, queue, now).next().inspect(|first| call(section, arena.task_of(first), now));
}

/// Calls the next waiter in place of a task that was not found, unless that has answered since.
pub(super) fn pass_on(section: &Section<'_>, task: &Task) {
    let (arena, wait) = (section.arena, task.wait_scope.get());
    if wait.is_waiting() && section.holds(wait.partitions()) && task.called.get() == NOT_FOUND {
        arena.requests(task).for_each(|request| call_first(section, arena.queue_of(request)));
    }
}
