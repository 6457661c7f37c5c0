//! ENQ and DEQ: resources that exist only as names, held shared or alone, in strict order.
//!
//! A list joins all its queues in one step, so two lists stand in the same order everywhere and
//! cannot deadlock each other.

use crate::error::{Error, ErrorKind, Result};
use crate::supervisor::graph::Stance;
use crate::supervisor::queue::{Mode, Request, WaitQueue};
use crate::supervisor::record::Bits;
use crate::supervisor::resources::ResourceName;
use crate::supervisor::section::Section;
use crate::supervisor::task::{Caller, Outcome};
use crate::system::clock::Deadline;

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

/// The [rule](crate::supervisor::wait::Rule) of resources.
fn serve<'k>(section: &Section<'k>, _me: Caller<'k>, queue: &'k WaitQueue) {
    for (position, request) in section.in_order(queue).enumerate() {
        if position > 0 && request.mode() == Mode::Exclusive {
            return;
        }
        if !request.granted.get() {
            section.set(&request.granted, true);
            let task = section.task_of(request);
            if section.requests(task).all(|request| request.granted.get()) {
                section.keep_resources(task);
                section.grant(task, Outcome::Granted);
            }
            section.commit();
        }
        if request.mode() == Mode::Exclusive {
            return;
        }
    }
}

fn own<'k>(
    section: &Section<'k>,
    me: Caller<'k>,
    queue: Option<&WaitQueue>,
) -> Option<&'k Request> {
    section.granted(queue?).find(|request| std::ptr::eq(section.task_of(request), me.task))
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

/// Takes the task's place for one resource. True if it is granted.
fn join<'k>(
    section: &Section<'k>,
    me: Caller<'k>,
    (name, mode): &Claim,
    earlier: u64,
) -> Result<bool> {
    let (object, queue) = section.resource(name);
    if queue.and_then(|queue| section.last(queue)).is_some_and(|last| last.seen_by.get() == earlier)
    {
        return Err(twice(name));
    }
    if own(section, me, queue).is_some() {
        return Err(Error::new(
            ErrorKind::Deadlock,
            format!("{} already holds {name}", section.describe_task(me.id)),
        ));
    }
    let granted = section.admits(queue, *mode);
    let request = section.join_queue(
        me.task,
        object,
        queue,
        Some(name.spelling()),
        [mode.to_bits().cast_signed(), 0],
    )?;
    request.seen_by.note(earlier);
    section.set(&request.granted, granted);
    section.commit();
    Ok(granted)
}

/// Waits until the task has every resource of the list.
pub fn enq(me: Caller<'_>, list: &[Claim], deadline: Deadline) -> Result<()> {
    check_resource_count(list.len())?;
    if !deadline.may_wait() {
        me.kernel.patrol(true);
    }
    let section = me.enter();
    let earlier = section.new_stamp();
    let joined =
        list.iter().try_fold(true, |all, claim| Ok(join(&section, me, claim, earlier)? && all));
    if joined.inspect_err(|_: &Error| section.conclude(me.task, Outcome::Withdrawn))? {
        section.keep_resources(me.task);
        return Ok(());
    }
    section.set(&me.task.vertex.stance, Stance::Ordinary);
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
        Some((name, section.describe_task(section.task_of(section.first(queue)?).id.get())))
    });
    let (name, holder) = obstacle.unwrap_or_else(|| (&list[0].0, "another task".to_owned()));
    Error::new(ErrorKind::TimedOut, format!("{name} was not to be had in time: {holder} holds it"))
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
            request.seen_by.note(earlier);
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
    me.kernel.patrol(true);
    let section = me.enter();
    match section.resource(name).1 {
        queue if own(&section, me, queue).is_some() => Availability::Mine,
        queue if section.admits(queue, *mode) => Availability::Free,
        _ => Availability::Busy,
    }
}

/// RET=CHNG: makes a held resource exclusive, unless others share it.
pub fn make_exclusive(me: Caller<'_>, name: &ResourceName) -> Result<()> {
    me.kernel.patrol(true);
    let section = me.enter();
    let queue = section.resource(name).1;
    let mine = own(&section, me, queue).ok_or_else(|| not_held(&section, me, name))?;
    if let Some(other) =
        section.granted(section.queue_of(mine)).find(|other| !std::ptr::eq(*other, mine))
    {
        let other = section.describe_task(section.task_of(other).id.get());
        return Err(Error::new(ErrorKind::Busy, format!("{other} shares {name}")));
    }
    section.set(&mine.wants[0], Mode::Exclusive.to_bits().cast_signed());
    Ok(())
}
