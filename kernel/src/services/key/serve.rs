//! Who gets a key next. Everything here runs inside the interlock.

use super::RawKey;
use super::state::State;
use crate::supervisor::holds::Reading;
use crate::supervisor::queue::{Mode, Queue, WaitQueue};

use crate::supervisor::section::Section;
use crate::supervisor::task::{Caller, News, Outcome, Task, TaskId};
use crate::system::clock::{self, MICROSECOND, MILLISECOND, Nanos};
use crate::system::thread;

/// How long running tasks may keep an ANY key from its first waiter.
const PATIENCE: Nanos = MILLISECOND;

/// The queue's note of when its first waiter was last served.
const LAST_SERVED: usize = 0;

/// The [rule](crate::supervisor::wait::Rule) of keys.
pub fn serve<'k>(section: &Section<'k>, me: Caller<'k>, queue: &'k WaitQueue) {
    // SAFETY: a waiter is inside a call on this key, and cannot return before the section ends.
    let key: &RawKey = unsafe { section.kernel.object(queue.place.get()) };
    let mut state = key.examine(section);
    while !queue.is_closed() {
        let draws = state.is_free() && queue.discipline.get() == Queue::Random;
        let Some(mut next) = (if draws { section.at_random(queue) } else { section.first(queue) })
        else {
            break;
        };
        if state.is_free() && key.attributes().allows_overtaking() {
            let first = section.task_of(next);
            if let Some(mine) =
                section.requests(me.task).find(|mine| std::ptr::eq(section.queue_of(mine), queue))
            {
                next = mine;
            } else if !is_due(section, queue, first) {
                // Waking takes long enough for running tasks to use the key many times. They have
                // it to themselves until `first` comes in to look, and freezes it again.
                section.set_holder(queue, None);
                section.nudge(first);
                return section.thaw(&key.state);
            }
        }
        let task = section.task_of(next);
        let Some(outcome) = key.give(section, task, next.mode()) else {
            break;
        };
        section.grant(task, outcome);
        state = key.state.get();
        section.commit();
    }
    if queue.is_closed() {
        section.thaw(&key.state);
    } else {
        section.set(&queue.has_readers, state.readers() > 0);
        section.reconsider_holders(queue, None);
        section.set_holder(queue, state.holder().and_then(|holder| section.kernel.task(holder)));
    }
}

/// Whether an ANY key goes straight to its first waiter: it is spinning, or has waited enough.
fn is_due(section: &Section<'_>, queue: &WaitQueue, first: &Task) -> bool {
    if !first.bell.is_asleep() && first.news.get() == News::None {
        return true;
    }
    let (now, last_served) = (clock::now(), &queue.notes[LAST_SERVED]);
    let due = now.saturating_sub(last_served.get().max(first.since.get())) >= PATIENCE;
    if due {
        section.set(last_served, now);
    }
    due
}

impl RawKey {
    /// Freezes the key, takes dead holders out of it, and returns its state.
    pub(super) fn examine(&self, section: &Section<'_>) -> State {
        let found = section.freeze(&self.state);
        let epoch = section.header().reader_deaths.get();
        let state = match found.holder() {
            Some(holder) if section.kernel.task(holder).is_none() => {
                found.released().bereaved(holder)
            }
            None if found.is_stale(epoch) => match self.count_readers(section) {
                readers if readers < found.readers() => {
                    found.counted(readers, epoch).bereaved(TaskId::NONE)
                }
                _ => found.counted(found.readers(), epoch),
            },
            _ => return found,
        };
        section.set(&self.state, state);
        state
    }

    /// The live readers of a frozen key, by the tasks' own lists.
    #[cold]
    fn count_readers(&self, section: &Section<'_>) -> u64 {
        let (kernel, place) = (section.kernel, section.kernel.place(self));
        let reading = |task| {
            let mut holds = kernel.holds(task).map(|hold| hold.read());
            holds.find(|&(held, _)| held == place).map_or(Reading::No, |(_, reading)| reading)
        };
        // A task that is unsure is a few instructions from knowing, and needs no lock for them.
        let settled = |task| loop {
            match reading(task) {
                Reading::Perhaps => thread::nap(50 * MICROSECOND),
                reading => break reading,
            }
        };
        kernel.tasks().filter(|&task| settled(task) == Reading::Yes).count() as u64
    }

    /// Makes `task` a holder of the frozen key, if its state allows.
    pub(super) fn give(&self, section: &Section<'_>, task: &Task, mode: Mode) -> Option<Outcome> {
        let old = self.state.get();
        section.set(
            &self.state,
            old.taken(task.id.get(), mode, section.header().reader_deaths.get())?,
        );
        if mode == Mode::Shared
            && let Some(hold) = section.kernel.hold(task, section.kernel.place(self))
        {
            hold.set(section, Reading::Yes);
        }
        let Some(deceased) = old.deceased() else {
            return Some(Outcome::Granted);
        };
        section.set(&task.predecessor, deceased);
        Some(Outcome::Inherited)
    }

    /// Serves the waiters of the frozen key, or thaws it if it has none.
    pub(super) fn serve_waiters<'k>(&self, section: &Section<'k>, me: Caller<'k>) {
        match section.queue(section.kernel.place(self)) {
            Some(queue) => {
                section.unsettle(queue);
                section.settle(|queue| serve(section, me, queue));
            }
            None => section.thaw(&self.state),
        }
    }
}
