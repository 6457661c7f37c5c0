//! Who gets a key next. Everything here runs inside the interlock.

use super::RawKey;
use super::state::State;
use crate::supervisor::queue::membership::{Mode, Queue, WaitQueue};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::Reading;
use crate::supervisor::task::table::{Caller, News, Outcome, Task, TaskId};
use crate::system::clock::{self, MICROSECOND, MILLISECOND, Nanos};
use crate::system::thread;

/// How long running tasks may keep an ANY key from its first waiter.
const PATIENCE: Nanos = MILLISECOND;

/// The [rule](crate::services::wait::Rule) of keys.
pub fn serve<'k>(section: &Section<'k>, me: Caller<'k>, queue: &'k WaitQueue) {
    // SAFETY: a waiter is inside a call on this key, and cannot return before the section ends.
    let key: &RawKey = unsafe { section.kernel.object(queue.place.get()) };
    let note_readers = |state: State| {
        section
            .update(&queue.read_as, if state.readers() > 0 { key.attributes().serial() } else { 0 })
    };
    let mut state = key.examine(section);
    note_readers(state);
    while !queue.is_closed() {
        let draws = state.is_free() && queue.discipline() == Queue::Random;
        let Some(mut next) = (if draws { section.at_random(queue) } else { section.first(queue) })
        else {
            break;
        };
        if state.admits(next.mode()) && section.has_vanished(section.task_of(next)) {
            section.conclude(section.task_of(next), Outcome::Withdrawn);
            continue;
        }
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
        note_readers(state);
        section.update_offer(queue);
        section.set_holder(queue, state.holder().and_then(|holder| section.kernel.task(holder)));
    }
}

/// Whether an ANY key goes straight to its first waiter: it is spinning, or has waited enough.
fn is_due(section: &Section<'_>, queue: &WaitQueue, first: &Task) -> bool {
    if !first.parker.is_asleep() && first.news.get() == News::None {
        return true;
    }
    let (now, last_served) = (clock::now(), &queue.last_served);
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
        let epoch = section.kernel.reader_deaths();
        let state = match found.holder() {
            Some(id) => match section.kernel.true_holder(id, section.kernel.place(self)) {
                None => found.released().with_owner_died(id),
                Some(holder) if holder.id.get() != id => found.passed_to(holder.id.get()),
                Some(_) => return found,
            },
            None if found.is_stale(epoch) => match self.count_readers(section) {
                None => return found,
                Some(readers) if readers < found.readers() => {
                    found.counted(readers, epoch).with_owner_died(TaskId::NONE)
                }
                _ => found.counted(found.readers(), epoch),
            },
            _ => return found,
        };
        section.set(&self.state, state);
        state
    }

    /// The live readers of a frozen key, by the tasks' own lists. None if another process cannot
    /// say yet, because it is stopped; the waiters then ask again at each tick.
    #[cold]
    fn count_readers(&self, section: &Section<'_>) -> Option<u64> {
        let (kernel, place) = (section.kernel, section.kernel.place(self));
        let (serial, mut readers) = (self.attributes().serial(), 0);
        for task in
            kernel.tasks().filter(|task| place.is_common() || task.member.get() == kernel.member())
        {
            for naps in 0.. {
                match kernel.hold(task, place).map(|hold| hold.reading_of(place, serial)) {
                    Some(Reading::Perhaps) if kernel.has_died(task) => break,
                    Some(Reading::Perhaps) if naps > 0 && task.member.get() != kernel.member() => {
                        section.raise_alarm();
                        return None;
                    }
                    // It is a few instructions from knowing, and needs no lock for them.
                    Some(Reading::Perhaps) => thread::nap(50 * MICROSECOND),
                    reading => {
                        readers += u64::from(reading == Some(Reading::Yes));
                        break;
                    }
                }
            }
        }
        Some(readers)
    }

    /// Gives the key a serial, unless it has one.
    pub(super) fn number(&self, section: &Section<'_>) {
        if self.attributes().serial() == 0 {
            section.set(&self.attributes, self.attributes().with_serial(section.new_serial()));
        }
    }

    /// Makes `task` a holder of the frozen key, if its state allows.
    pub(super) fn give(&self, section: &Section<'_>, task: &Task, mode: Mode) -> Option<Outcome> {
        let old = self.state.get();
        section.set(&self.state, old.taken(task.id.get(), mode, section.kernel.reader_deaths())?);
        if mode == Mode::Shared
            && let Some(hold) = section.kernel.hold(task, section.kernel.place(self))
        {
            hold.note_serial(self.attributes().serial());
            hold.set(section, Reading::Yes);
            if self.attributes().queue() == Queue::Priority {
                section.reconsider(task);
            }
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
