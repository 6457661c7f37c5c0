//! ENQ and DEQ: resources that exist only as names, held shared or alone, in order of arrival.
//!
//! A list joins all its queues in one step, so two lists stand in the same order everywhere and
//! cannot deadlock each other.

mod serve;

use crate::error::{Error, ErrorKind, Result};
use crate::supervisor::graph::search::VictimRank;
use crate::supervisor::queue::membership::{Mode, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::resources::ResourceName;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::{Caller, Outcome};
use crate::system::clock::Deadline;
use serve::serve;

const MOST_RESOURCES: usize = 1024;

/// A resource, and how it is wanted.
pub type Claim<'a> = (ResourceName<'a>, Mode);

/// How a resource stands for the task that asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    /// ENQ would obtain it at once.
    Free,
    /// ENQ would have to wait.
    Busy,
    /// The task holds it already.
    Mine,
}

fn own<'k>(
    section: &Section<'k>,
    me: Caller<'k>,
    queue: Option<&WaitQueue>,
) -> Option<&'k Request> {
    section.held_by(queue?, me.task)
}

/// Refuses a list that is too long.
pub fn check_resource_count(count: usize) -> Result<()> {
    if count > MOST_RESOURCES {
        Err(Error::limit("a list can have at most 1,024 resources"))
    } else {
        Ok(())
    }
}

fn twice(name: &ResourceName) -> Error {
    Error::invalid(format!("{name} is in the list twice"))
}

fn not_held(section: &Section<'_>, me: Caller<'_>, name: &ResourceName) -> Error {
    Error::new(
        ErrorKind::NotHolder,
        format!("{} does not hold {name}", section.describe_task(me.id)),
    )
}

/// Takes the task's place for one resource: as a holder, which is true, if `may_hold` and the
/// resource allow. `earlier` marks the requests of the same list.
fn join<'k>(
    section: &Section<'k>,
    me: Caller<'k>,
    (name, mode): &Claim,
    may_hold: bool,
    earlier: u64,
) -> Result<bool> {
    let (object, queue) = section.resource(name);
    let held = own(section, me, queue);
    let newest = held.or_else(|| section.last(queue?));
    if newest.is_some_and(|request| request.seen_by.get() == earlier) {
        return Err(twice(name));
    }
    if held.is_some() {
        return Err(Error::new(
            ErrorKind::Deadlock,
            format!("{} already holds {name}", section.describe_task(me.id)),
        ));
    }
    let holds = may_hold && section.admits(queue, *mode);
    let role = match section.requests(me.task).next() {
        _ if holds => Traits::HELD,
        None => Traits::WATCHED,
        Some(_) => Traits::NONE,
    };
    let traits = Traits::of(*mode).with(role);
    section
        .join_queue(me.task, object, queue, Some(name.text_words()), traits)?
        .seen_by
        .store_relaxed(earlier);
    section.commit();
    Ok(holds)
}

/// Waits until the task has every resource of the list.
pub fn enq(me: Caller<'_>, list: &[Claim], deadline: Deadline) -> Result<()> {
    check_resource_count(list.len())?;
    if !deadline.may_wait() {
        me.kernel.reap_if_due(true);
    }
    let section = me.enter();
    let is_free = |(name, mode): &Claim| section.admits(section.resource(name).1, *mode);
    let (may_hold, earlier) = (list.len() == 1 || list.iter().all(is_free), section.new_stamp());
    let joined =
        list.iter().try_fold(true, |_, claim| join(&section, me, claim, may_hold, earlier));
    if joined.inspect_err(|_: &Error| section.conclude(me.task, Outcome::Withdrawn))? {
        section.keep_resources(me.task);
        return Ok(());
    }
    section.set(&me.task.vertex.rank, VictimRank::Ordinary);
    let mut outcome = me.begin_wait(&section, deadline, serve)?;
    drop(section);
    if outcome == Outcome::Open {
        outcome = me.finish_wait(deadline, true, serve)?;
    }
    if outcome == Outcome::Granted { Ok(()) } else { Err(timed_out(me, list)) }
}

#[cold]
fn timed_out(me: Caller<'_>, list: &[Claim]) -> Error {
    let section = me.enter();
    let obstacle = list.iter().find_map(|(name, mode)| {
        let queue =
            section.resource(name).1.filter(|&queue| !section.admits(Some(queue), *mode))?;
        let first = match mode {
            Mode::Exclusive => section.first(queue),
            Mode::Shared => section.first_with(queue, Traits::EXCLUSIVE),
        };
        Some((name, first?))
    });
    let (name, cause) = obstacle.map_or_else(
        || (&list[0].0, "another task was in the way".to_owned()),
        |(name, request)| {
            let task = section.describe_task(section.task_of(request).id.get());
            let role = if request.is(Traits::HELD) { "holds it" } else { "is ahead in its queue" };
            (name, format!("{task} {role}"))
        },
    );
    Error::new(ErrorKind::TimedOut, format!("{name} was not to be had in time: {cause}"))
}

/// Releases every resource of the list, or none if the task does not hold them all.
pub fn deq(me: Caller<'_>, list: &[Claim]) -> Result<()> {
    check_resource_count(list.len())?;
    let section = me.enter();
    let find = |(name, _): &Claim| {
        own(&section, me, section.resource(name).1).ok_or_else(|| not_held(&section, me, name))
    };
    if list.len() > 1 {
        let earlier = section.new_stamp();
        for claim in list {
            let request = find(claim)?;
            if request.seen_by.get() == earlier {
                return Err(twice(&claim.0));
            }
            request.seen_by.store_relaxed(earlier);
        }
    }
    let mut queue = None;
    for claim in list {
        let request = find(claim)?;
        queue = Some(section.queue_of(request));
        section.release_resource(request);
    }
    section.settle(|queue| serve(&section, me, queue));
    me.hand_over(section, queue.filter(|queue| !queue.is_closed()));
    Ok(())
}

/// RET=TEST.
pub fn test(me: Caller<'_>, (name, mode): &Claim) -> Availability {
    me.kernel.reap_if_due(true);
    let section = me.enter();
    match section.resource(name).1 {
        queue if own(&section, me, queue).is_some() => Availability::Mine,
        queue if section.admits(queue, *mode) => Availability::Free,
        _ => Availability::Busy,
    }
}

/// RET=CHNG: makes a held resource exclusive, unless others share it.
pub fn make_exclusive(me: Caller<'_>, name: &ResourceName) -> Result<()> {
    me.kernel.reap_if_due(true);
    let section = me.enter();
    let queue = section.resource(name).1;
    let mine = own(&section, me, queue).ok_or_else(|| not_held(&section, me, name))?;
    if let Some(other) =
        section.held(section.queue_of(mine)).find(|other| !std::ptr::eq(*other, mine))
    {
        let other = section.describe_task(section.task_of(other).id.get());
        return Err(Error::new(ErrorKind::Busy, format!("{other} shares {name}")));
    }
    section.change_traits(mine, |traits| traits.with(Traits::EXCLUSIVE));
    Ok(())
}
