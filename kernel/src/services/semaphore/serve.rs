//! Which of a semaphore's waiters pass. Whoever changes a value applies their steps for them,
//! inside the interlock, so a task that wakes has nothing left to compete for.

use super::state::Change;
use super::{MOST_STEPS, RawSemaphore, Steps};
use crate::error::Result;
use crate::store::field::Bits;
use crate::store::random::mix;
use crate::supervisor::queue::membership::{Queue, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::steps::{Group, Passing, Shelf, Step};
use crate::supervisor::task::table::{Caller, Outcome, Task};
use crate::system::clock::Deadline;
use smallvec::SmallVec;

/// The kinds of [`Group`]. In a FIFO queue, steps with the same direction and bound keep their
/// order. Elsewhere, waiters with the same list of steps can only pass together.
const DOWN: u64 = 1;
const UP: u64 = 2;
const TWINS: u64 = 3;

fn fifo_group(change: Change) -> Group {
    Group(if change.is_down() { DOWN } else { UP }, change.bound)
}

fn change_of(request: &Request) -> Change {
    Change { delta: request.wants[0].get(), bound: request.wants[1].get() }
}

fn semaphore_of<'k>(section: &Section<'k>, queue: &WaitQueue) -> &'k RawSemaphore {
    // SAFETY: a waiter is inside a call on this semaphore, and cannot return before the section ends.
    unsafe { section.kernel.object(queue.place.get()) }
}

fn value_of(section: &Section<'_>, queue: &WaitQueue) -> i64 {
    semaphore_of(section, queue).state.get().value()
}

/// Why a waiter cannot pass.
enum Hindrance<'k> {
    /// It comes after another of its group.
    Follows,
    Fails(&'k Step),
}

fn hindrance<'k>(section: &Section<'k>, task: &Task) -> Option<Hindrance<'k>> {
    let list = |task: &Task| {
        section.requests(task).map(|step| (section.queue_of(step).place.get(), change_of(step)))
    };
    let follows = |step: &'k Step| {
        section.leader_of(step).is_some_and(|leader| {
            section.queue_of(&step.request).discipline() == Queue::Fifo
                || list(section.task_of(&leader.request)).eq(list(task))
        })
    };
    if section.steps(task).any(follows) {
        return Some(Hindrance::Follows);
    }
    let fails = |step: &&Step| !step.passes(value_of(section, section.queue_of(&step.request)));
    section.steps(task).find(fails).map(Hindrance::Fails)
}

/// True if the waiter can pass. If not, changes that cannot help it will not meet it again.
fn examine(section: &Section<'_>, task: &Task) -> bool {
    let watched = match hindrance(section, task) {
        None => return true,
        Some(Hindrance::Follows) => None,
        // A lone step that is ready is met only when it passes.
        Some(Hindrance::Fails(_)) if !section.waits_for_list(task) => {
            section.make_ready(task);
            return false;
        }
        Some(Hindrance::Fails(step)) => Some(step),
    };
    let is_watched = |step: &Step| watched.is_some_and(|watched| std::ptr::eq(step, watched));
    section.shelve_steps(task, |step| if is_watched(step) { Shelf::Watched } else { Shelf::None });
    false
}

/// Call when the value has changed, before any queue is served: a waiter that can now pass has a
/// claim in its other queues too.
fn wake_watchers(section: &Section<'_>, queue: &WaitQueue) {
    while !queue.is_closed()
        && let Some(step) =
            section.next_passing(queue, Shelf::Watched, value_of(section, queue), None)
    {
        section.make_ready(section.task_of(&step.request));
    }
}

/// The first waiter that can pass, or the first after `start`.
fn next_able<'k>(
    section: &Section<'k>,
    queue: &WaitQueue,
    start: Option<&'k Step>,
) -> Option<&'k Step> {
    let value = value_of(section, queue);
    std::iter::from_fn(|| section.next_passing(queue, Shelf::Ready, value, start))
        .find(|step| examine(section, section.task_of(&step.request)))
}

/// The waiter that the queue chooses among those that can pass.
fn choose<'k>(section: &Section<'k>, queue: &WaitQueue) -> Option<&'k Request> {
    let first = next_able(section, queue, None)?;
    if queue.discipline() != Queue::Random {
        return Some(&first.request);
    }
    // Blind draws soon hit if many can pass, and counting soon ends if few can. Both are even.
    let all_able =
        || std::iter::successors(Some(first), |&step| next_able(section, queue, Some(step)));
    let mut count = 0;
    for _ in all_able() {
        let drawn = section.at_random(queue)?;
        if hindrance(section, section.task_of(drawn)).is_none() {
            return Some(drawn);
        }
        count += 1;
    }
    all_able().nth(section.draw(count)).map(|step| &step.request)
}

/// The waiter to serve in place of `task`, because it can pass too and is ahead in another of the
/// task's queues. A FIFO and a priority queue may disagree, so the search has an end.
fn defer<'k>(section: &Section<'k>, task: &'k Task) -> &'k Task {
    let ahead_of = |request: &Request| {
        let queue = section.queue_of(request);
        let is_ordered = matches!(queue.discipline(), Queue::Fifo | Queue::Priority);
        let first = &is_ordered.then(|| next_able(section, queue, None))??.request;
        (first.turn() < request.turn()).then(|| section.task_of(first))
    };
    let better = |task: &&'k Task| {
        section.waits_for_list(task).then(|| section.requests(task).find_map(ahead_of))?
    };
    std::iter::successors(Some(task), better).take(MOST_STEPS).last().unwrap_or(task)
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

fn let_through(section: &Section<'_>, task: &Task) {
    if section.has_vanished(task) {
        return section.conclude(task, Outcome::Withdrawn);
    }
    let queues: SmallVec<[&WaitQueue; MOST_STEPS]> =
        section.requests(task).map(|request| section.queue_of(request)).collect();
    let semaphores = queues.iter().map(|queue| semaphore_of(section, queue));
    section.grant(task, make(section, semaphores.zip(section.requests(task).map(change_of))));
    section.commit();
    queues.iter().for_each(|queue| wake_watchers(section, queue));
}

/// The [rule](crate::services::wait::Rule) of semaphores.
pub fn serve<'k>(section: &Section<'k>, _me: Caller<'k>, queue: &'k WaitQueue) {
    let word = &semaphore_of(section, queue).state;
    while !queue.is_closed() {
        let Some(chosen) = choose(section, queue) else { return };
        let_through(section, defer(section, section.task_of(chosen)));
    }
    section.thaw(word);
}

/// The step of a list by which its twins are grouped, and their group. A FIFO queue groups them
/// already, and a random one must draw among them all.
fn twins<'s>(me: Caller<'_>, steps: &impl Steps<'s>) -> Option<(usize, Group)> {
    let disciplines = steps.clone().map(|(semaphore, _)| semaphore.queue.get());
    let can_group = |discipline: Queue| matches!(discipline, Queue::Any | Queue::Priority);
    if steps.clone().nth(1).is_none() || !disciplines.clone().all(can_group) {
        return None;
    }
    let hash = steps.clone().fold(0, |hash, (semaphore, Change { delta, bound })| {
        let words = [me.kernel.place(semaphore).to_bits(), delta.to_bits(), bound.to_bits()];
        words.iter().fold(hash, |hash, word| mix(hash ^ word))
    });
    let by_priority = disciplines.clone().position(|discipline| discipline == Queue::Priority);
    Some((by_priority.unwrap_or(0), Group(TWINS, hash.cast_signed())))
}

/// Gives the task its place at each semaphore, or at none.
fn join<'s>(section: &Section<'_>, me: Caller<'_>, steps: &impl Steps<'s>) -> Result<()> {
    let twins = twins(me, steps);
    for (index, (semaphore, change)) in steps.clone().enumerate() {
        let request = section.enqueue(me.task, semaphore.object(me.kernel), Traits::NONE);
        let request = request.inspect_err(|_| section.conclude(me.task, Outcome::Withdrawn))?;
        request.wants[0].store_relaxed(change.delta);
        request.wants[1].store_relaxed(change.bound);
        let passing = match change.is_down() {
            true => Passing { from: change.threshold(), ..Passing::NEVER },
            false => Passing { up_to: change.threshold(), ..Passing::NEVER },
        };
        let group = match twins {
            Some((step, group)) if step == index => group,
            _ if semaphore.queue.get() == Queue::Fifo => fifo_group(change),
            _ => Group::NONE,
        };
        section.index_step(request, passing, group);
    }
    examine(section, me.task);
    Ok(())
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
                .is_none_or(|queue| !section.has_group(queue, fifo_group(change)));
    }
    if !passes && deadline.may_wait() {
        join(&section, me, steps)?;
        return me.begin_wait(&section, deadline, serve);
    }
    let outcome = if passes { make(&section, steps.clone()) } else { Outcome::Withdrawn };
    // A task that sees one thawed may free them all, so of several, each waits for its next call
    // to thaw it. One with waiters cannot be freed before the section ends.
    let alone = steps.clone().nth(1).is_none();
    for (semaphore, _) in steps.clone() {
        match queue_at(semaphore) {
            Some(queue) => {
                wake_watchers(&section, queue);
                section.unsettle(queue);
            }
            None if alone => section.thaw(&semaphore.state),
            None => {}
        }
    }
    section.settle(|queue| serve(&section, me, queue));
    Ok(outcome)
}
