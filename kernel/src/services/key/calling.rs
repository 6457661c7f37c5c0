//! Who gets an ANY key. It is only ever taken by a task that is running, and never handed over.
//!
//! A release *calls* the first waiter, and leaves the key to whoever comes first. A waiter that has
//! answered a call in vain has a *claim*: while it spins, and for good once it has waited for
//! [`PATIENCE`], the next release keeps the key for it. A waiter that leaves a call unanswered for
//! [`LAPSE`] is not running, and is passed over until it comes back.

use super::state::State;
use crate::store::records::{Mode, Request, Task, Traits, WaitQueue};
use crate::supervisor::queue::section::Section;
use crate::supervisor::recovery::vigil::TICK;
use crate::system::atomic::MODELLED;
use crate::system::clock::{self, MILLISECOND, Nanos};

/// How long running tasks may keep the key from its first waiter.
const PATIENCE: Nanos = MILLISECOND;
/// Longer than a busy machine keeps a woken thread waiting. Those that were refused for its sake look
/// again at their first tick.
const LAPSE: Nanos = TICK - MILLISECOND;
/// Past so many waiters that are not running, the others rely on their ticks.
const MOST_PASSED_OVER: usize = 16;

/// What becomes of a key that some of its waiters could take.
pub enum Next<'k> {
    /// The calling task takes it by this request.
    Taken(&'k Request),
    /// Waiters have been called, and running tasks may take it meanwhile.
    Open,
    /// It stays frozen: it is held, or kept for a waiter that has been called.
    Closed,
}

impl Task {
    fn is_called(&self) -> bool {
        self.called.get() != 0
    }

    fn is_moved_in(&self) -> bool {
        self.is_moved()
    }

    fn is_away(&self, now: Nanos) -> bool {
        self.is_called() && now.saturating_sub(self.called.get()) >= LAPSE
    }

    fn has_claim(&self, now: Nanos) -> bool {
        let has_waited = || MODELLED || now.saturating_sub(self.since.get()) >= crate::system::spin::tune(7, PATIENCE);
        self.has_lost.get() && (!self.parker.is_asleep() || has_waited())
    }
}

/// `me` is the task in whose section this is.
pub fn next<'k>(section: &Section<'k>, me: &Task, queue: &'k WaitQueue, state: State, has_readers: bool) -> Next<'k> {
    let arena = section.arena;
    let mine = me.wait_scope.get().is_waiting().then(|| arena.requests(me).find(|mine| std::ptr::eq(arena.queue_of(mine), queue))).flatten();
    // Whatever woke it, it has now answered.
    let was_called = mine.is_some() && me.is_called();
    mine.inspect(|_| me.called.store_relaxed(0));
    let lose = |next| {
        if was_called {
            me.has_lost.store_relaxed(true);
        }
        next
    };
    if !state.admits(Mode::Shared) {
        return lose(Next::Closed);
    }
    let now = clock::now().max(1);
    let present = || arena.in_order(queue).enumerate().skip_while(|&(at, request)| at < MOST_PASSED_OVER && arena.task_of(request).is_away(now)).map(|(_, request)| request);
    let Some(first) = present().next() else { return Next::Open };
    let is_claimed = arena.task_of(first).has_claim(now);
    // No reader passes a waiting writer.
    let writer = has_readers.then(|| arena.first_with_from(first, Traits::EXCLUSIVE)).flatten();
    if let Some(mine) = mine.filter(|mine| state.admits(mine.mode())) {
        let may_pass = match mine.mode() {
            Mode::Exclusive => !is_claimed && !me.pace.defers.get(),
            Mode::Shared => writer.is_none_or(|writer| mine.turn() < writer.turn()),
        };
        if may_pass || std::ptr::eq(mine, first) {
            return Next::Taken(mine);
        }
    }
    if !state.admits(first.mode()) {
        return lose(Next::Closed);
    }
    if !arena.task_of(first).is_called() {
        let readers = present().take_while(|request| request.mode() == Mode::Shared);
        for task in std::iter::once(first).chain(readers.skip(1)).map(|request| arena.task_of(request)) {
            if !task.is_called() {
                task.called.store_relaxed(now);
                section.nudge(task);
            }
        }
    }
    let moved = present().take(32).map(|request| arena.task_of(request)).filter(|task| task.is_moved_in() && !task.is_called());
    for task in moved.take(crate::system::spin::tune(16, 16) as usize) {
        task.called.store_relaxed(now);
        section.nudge(task);
    }
    lose(if is_claimed || writer.is_some() { Next::Closed } else { Next::Open })
}
