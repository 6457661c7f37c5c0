//! How a task's wait in queues begins and ends.
//!
//! Both take several commits. The outcome is open only while the task has all its places, so a
//! repair that finds it otherwise simply ends the wait.

use crate::error::Result;
use crate::store::field::Link;
use crate::store::heap::Fresh;
use crate::store::place::Partitions;
use crate::store::records::{
    Hold, Outcome, Reading, Request, Service, Standing, Task, Ticket, Traits, WaitQueue, WaitScope,
};
use crate::supervisor::queue::membership::{self, Target};
use crate::supervisor::queue::resources;
use crate::supervisor::queue::section::Section;
use crate::system::clock::{self, Nanos};

/// Says where the task is about to wait, and for what kind of object. Then call `join` for each
/// queue, and `open`.
pub fn announce(section: &Section<'_>, task: &Task, partitions: Partitions, service: Service) {
    debug_assert!(section.holds(partitions) && !task.is_loose.get());
    task.ticket.store_relaxed(Ticket::Open);
    task.answer_call();
    task.lost.store_relaxed(0);
    let has_edges = matches!(service, Service::Key | Service::Resource);
    task.wait_scope.store_racing(WaitScope::begun(partitions, has_edges));
    section.set_exposed(&task.outcome, Outcome::Withdrawn);
    // Other tasks' searches must pass it by, even if it only came to look.
    section.update(&task.standing, Standing::Unsearched);
    if partitions.has_several() {
        section.set(&task.is_spanning, true);
        for partition in partitions.iter().map(|index| &section.arena.fixed().partitions[index]) {
            section.set(&partition.spanning, partition.spanning.get() + 1);
            section.update(&partition.linked, partition.linked.get().with(partitions));
        }
    }
}

/// Gives the task its place in one queue. If that fails, the wait has ended.
pub fn join<'k>(
    section: &Section<'k>,
    task: &Task,
    target: Target<'k, '_>,
    traits: Traits,
) -> Result<(&'k Request, Fresh)> {
    let joined = membership::enqueue(section, task, target, traits);
    let (request, fresh) = joined.inspect_err(|_| conclude(section, task, Outcome::Withdrawn))?;
    fresh.init(&request.sibling, task.requests.get());
    section.set(&task.requests, section.arena.link(request));
    Ok((request, fresh))
}

/// Says that the task has all its places.
pub fn open(section: &Section<'_>, task: &Task) {
    section.set_exposed(&task.outcome, Outcome::Open);
    section.commit();
}

/// Ends a task's wait, and takes it out of all its queues, except that it keeps the resources that
/// it is granted. It commits as it goes, the outcome first.
pub fn conclude(section: &Section<'_>, task: &Task, outcome: Outcome) {
    let (arena, wait) = (section.arena, task.wait_scope.get());
    debug_assert!(section.holds(wait.partitions()));
    section.set_exposed(&task.outcome, outcome);
    for request in arena.requests(task) {
        let queue = arena.queue_of(request);
        section.set(&task.requests, request.sibling.get());
        if outcome == Outcome::Granted && queue.service() == Service::Resource {
            resources::obtain(section, request);
            section.commit();
        } else {
            if outcome.is_grant() && queue.service() == Service::Key {
                let reader = arena.get(Link::<Hold>::at(request.wants[0].get() as usize));
                reader.inspect(|hold| hold.set(section, Reading::Yes));
            }
            count_wait(section, queue, task.since.get());
            membership::dequeue(section, request);
        }
    }
    if section.update(&task.is_spanning, false) {
        for partition in wait.partitions().iter().map(|index| &arena.fixed().partitions[index]) {
            section.set(&partition.spanning, partition.spanning.get() - 1);
            if partition.spanning.get() == 0 {
                section.set(&partition.linked, Partitions::NONE);
            }
        }
    }
    section.commit();
    task.since.store_relaxed(0);
    task.wait_scope.store_racing(wait.ended());
}

/// Makes the changes that `give` a waiter what it asked for, concludes with their outcome, and tells
/// the task. If it has deserted, they are undone, which is false.
#[inline]
pub fn grant(section: &Section<'_>, task: &Task, give: impl FnOnce() -> Outcome) -> bool {
    section.commit();
    let outcome = give();
    section.set_exposed(&task.outcome, outcome);
    let stands = section.commit_grant(task);
    conclude(section, task, if stands { outcome } else { Outcome::Withdrawn });
    section.nudge(task);
    stands
}

fn count_wait(section: &Section<'_>, queue: &WaitQueue, since: Nanos) {
    if since != 0 && queue.is_labelled() && section.kernel.reaches(queue.place.get(), queue.home())
    {
        let waited = clock::now().saturating_sub(since);
        section.label(queue.place.get()).inspect(|label| label.count_waits(1, waited, waited));
    }
}
