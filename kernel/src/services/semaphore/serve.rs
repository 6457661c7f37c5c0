//! Which of a semaphore's waiters pass. Whoever changes a value applies their steps for them,
//! inside the interlock, so a task that wakes has nothing left to compete for.

use super::state::Change;
use super::{MOST_STEPS, RawSemaphore, Steps};
use crate::error::Result;
use crate::supervisor::queue::{Queue, Request, WaitQueue};
use crate::supervisor::section::Section;
use crate::supervisor::task::{Caller, Outcome, Task};
use crate::system::clock::Deadline;

/// Even draws among all the waiters before a random queue lists those that can pass.
const BLIND_DRAWS: usize = 4;

/// The values at which no waiter of a queue can pass, which saves looking at each of them. It may
/// be narrower than the truth, never wider.
struct Standstill {
    /// No step down passes below this.
    low: i64,
    /// No step up passes above this.
    high: i64,
}

impl Standstill {
    /// A new queue's zeroed notes read as this.
    const ALWAYS: Self = Self { low: i64::MAX, high: i64::MIN };

    fn of(queue: &WaitQueue) -> Self {
        let [low, high] = queue.notes.each_ref().map(|note| note.get().cast_signed());
        Self { low: low ^ Self::ALWAYS.low, high: high ^ Self::ALWAYS.high }
    }

    fn save(self, section: &Section<'_>, queue: &WaitQueue) {
        section.set(&queue.notes[0], (self.low ^ Self::ALWAYS.low).cast_unsigned());
        section.set(&queue.notes[1], (self.high ^ Self::ALWAYS.high).cast_unsigned());
    }

    fn with(self, change: Change) -> Self {
        if change.is_down() {
            Self { low: self.low.min(change.threshold()).min(i64::MAX - 1), ..self }
        } else {
            Self { high: self.high.max(change.threshold()).max(i64::MIN + 1), ..self }
        }
    }

    /// Whether any waiter may be stepping the same way.
    fn has_direction_of(&self, change: Change) -> bool {
        if change.is_down() { self.low != Self::ALWAYS.low } else { self.high != Self::ALWAYS.high }
    }

    fn covers(&self, value: i64) -> bool {
        self.high < value && value < self.low
    }
}

fn change_of(request: &Request) -> Change {
    Change { delta: request.wants[0].get(), bound: request.wants[1].get() }
}

fn semaphore_of<'k>(section: &Section<'k>, queue: &WaitQueue) -> &'k RawSemaphore {
    // SAFETY: a waiter is inside a call on this semaphore, and cannot return before the section ends.
    unsafe { section.kernel.object(queue.place.get()) }
}

/// Whether a FIFO queue keeps `change` behind one of the requests `ahead`.
fn is_held_back<'k>(
    queue: &WaitQueue,
    change: Change,
    mut ahead: impl Iterator<Item = &'k Request>,
) -> bool {
    let alike = |other: Change| other.is_down() == change.is_down() && other.bound == change.bound;
    queue.discipline() == Queue::Fifo
        && Standstill::of(queue).has_direction_of(change)
        && ahead.any(|request| alike(change_of(request)))
}

fn can_pass(section: &Section<'_>, task: &Task) -> bool {
    section.requests(task).all(|request| {
        let (queue, change) = (section.queue_of(request), change_of(request));
        change.passes(semaphore_of(section, queue).state.get().value())
            && !is_held_back(queue, change, section.ahead_of(request))
    })
}

/// Applies steps that pass to their frozen semaphores, all or none.
fn make<'s>(section: &Section<'_>, steps: impl Steps<'s>) -> Outcome {
    let moved = steps
        .map(|(semaphore, change)| (&semaphore.state, semaphore.state.get().moved(change.delta)));
    if moved.clone().any(|(_, new)| new.is_none()) {
        return Outcome::Overflow;
    }
    moved
        .filter_map(|(word, new)| Some((word, new?)))
        .for_each(|(word, new)| section.set(word, new));
    Outcome::Granted
}

/// The waiter that the queue chooses among those that can pass.
fn choose<'k>(section: &Section<'k>, queue: &WaitQueue) -> Option<&'k Task> {
    let able =
        |request: &Request| Some(section.task_of(request)).filter(|task| can_pass(section, task));
    let all_able = || section.in_order(queue).filter_map(able);
    if queue.discipline() != Queue::Random {
        return all_able().next();
    }
    let blind = (0..BLIND_DRAWS).find_map(|_| able(section.at_random(queue)?));
    blind.or_else(|| all_able().nth(section.draw(all_able().count())))
}

/// The waiter to serve in place of `task`, because it can pass too and is ahead in another of the
/// task's queues. A FIFO and a priority queue may disagree, so the search has an end.
fn defer<'k>(section: &Section<'k>, task: &'k Task) -> &'k Task {
    let better = |task: &&'k Task| {
        let several = section.requests(task).nth(1).is_some();
        let is_ordered = |request: &&Request| {
            several
                && matches!(section.queue_of(request).discipline(), Queue::Fifo | Queue::Priority)
        };
        section.requests(task).filter(is_ordered).find_map(|request| {
            let ahead = section.ahead_of(request).map(|request| section.task_of(request));
            ahead.filter(|other| can_pass(section, other)).last()
        })
    };
    std::iter::successors(Some(task), better).take(MOST_STEPS).last().unwrap_or(task)
}

/// The [rule](crate::supervisor::wait::Rule) of semaphores.
pub fn serve<'k>(section: &Section<'k>, _me: Caller<'k>, queue: &'k WaitQueue) {
    let word = &semaphore_of(section, queue).state;
    while !queue.is_closed() && !Standstill::of(queue).covers(word.get().value()) {
        let Some(task) = choose(section, queue).map(|task| defer(section, task)) else {
            let changes = section.in_order(queue).map(change_of);
            return changes.fold(Standstill::ALWAYS, Standstill::with).save(section, queue);
        };
        if section.has_vanished(task) {
            section.conclude(task, Outcome::Withdrawn);
            continue;
        }
        let steps = section
            .requests(task)
            .map(|request| (semaphore_of(section, section.queue_of(request)), change_of(request)));
        section.grant(task, make(section, steps));
        section.commit();
    }
    if queue.is_closed() {
        section.thaw(word);
    }
}

/// Applies the steps if they all pass now, and otherwise queues the task at each semaphore.
pub fn apply_or_queue<'s>(
    me: Caller<'_>,
    steps: &impl Steps<'s>,
    deadline: Deadline,
) -> Result<Outcome> {
    let section = me.enter();
    let queue_at = |semaphore: &RawSemaphore| section.queue(me.kernel.place(semaphore));
    let mut passes = true;
    for (semaphore, change) in steps.clone() {
        passes &= change.passes(section.freeze(&semaphore.state).value())
            && queue_at(semaphore)
                .is_none_or(|queue| !is_held_back(queue, change, section.in_order(queue)));
    }
    if !passes && deadline.may_wait() {
        for (semaphore, change) in steps.clone() {
            let queue =
                section.enqueue(me.task, semaphore.object(me.kernel), [change.delta, change.bound]);
            let queue = queue.inspect_err(|_| section.conclude(me.task, Outcome::Withdrawn))?;
            Standstill::of(queue).with(change).save(&section, queue);
        }
        return me.begin_wait(&section, deadline, serve);
    }
    let outcome = if passes { make(&section, steps.clone()) } else { Outcome::Withdrawn };
    // A task that sees one thawed may free them all, so of several, each waits for its next call
    // to thaw it. One with waiters cannot be freed before the section ends.
    let alone = steps.clone().nth(1).is_none();
    for (semaphore, _) in steps.clone() {
        match queue_at(semaphore) {
            Some(queue) => section.unsettle(queue),
            None if alone => section.thaw(&semaphore.state),
            None => {}
        }
    }
    section.settle(|queue| serve(&section, me, queue));
    Ok(outcome)
}
