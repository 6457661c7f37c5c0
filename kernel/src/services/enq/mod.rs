//! ENQ and DEQ: resources that exist only as names, held shared or alone, in order of arrival.
//!
//! A list joins all its queues in one step, so two lists stand in the same order everywhere and
//! cannot deadlock each other.

mod serve;

use crate::error::{Error, ErrorKind, Result};
use crate::reports::names;
use crate::store::place::Partitions;
use crate::store::records::{
    Mode, Outcome, Request, Service, TaskId, Traits, VictimRank, WaitQueue,
};
use crate::supervisor::queue::entry::Scope;
use crate::supervisor::queue::resources::{self, ResourceName};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{order, waits};
use crate::supervisor::task::kernel::Caller;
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

#[inline]
fn own<'k>(me: Caller<'k>, queue: Option<&WaitQueue>) -> Option<&'k Request> {
    me.kernel.arena.held_by(queue?, me.task)
}

#[inline]
fn partitions(me: Caller<'_>, list: &[Claim]) -> Partitions {
    list.iter().map(|(name, _)| me.kernel.partition(name.place())).collect()
}

fn scope_of(me: Caller<'_>, name: &ResourceName) -> Scope {
    Scope::of(me.kernel.partition(name.place()))
}

/// Refuses a list that is too long.
pub fn check_resource_count(count: usize) -> Result<()> {
    if count > MOST_RESOURCES {
        Err(Error::limit("a list can have at most 1,024 resources"))
    } else {
        Ok(())
    }
}

#[cold]
fn twice(name: &ResourceName) -> Error {
    Error::invalid(format_args!("{name} is in the list twice"))
}

#[cold]
fn not_held(me: Caller<'_>, name: &ResourceName) -> Error {
    let task = names::task(me.kernel, me.id);
    Error::new(ErrorKind::NotHolder, format_args!("{task} does not hold {name}"))
}

#[cold]
fn already_held(me: Caller<'_>, name: &ResourceName) -> Error {
    let task = names::task(me.kernel, me.id);
    Error::new(ErrorKind::Deadlock, format_args!("{task} already holds {name}"))
}

/// The resource's queue, unless the task has a place in it. `earlier` marks the requests of the
/// same list.
#[inline]
fn queue_to_join<'k>(
    section: &Section<'k>,
    me: Caller<'k>,
    name: &ResourceName,
    earlier: u64,
) -> Result<Option<&'k WaitQueue>> {
    let Some(queue) = resources::queue_of(section, name) else { return Ok(None) };
    let held = own(me, Some(queue));
    let newest = held.or_else(|| section.arena.last(queue));
    if newest.is_some_and(|request| request.seen_by.get() == earlier) {
        return Err(twice(name));
    }
    held.map_or(Ok(Some(queue)), |_| Err(already_held(me, name)))
}

/// Takes the whole list if it is free, which is true, or else none of it.
#[inline]
fn take_all<'k>(section: &Section<'k>, me: Caller<'k>, list: &[Claim]) -> Result<bool> {
    let (arena, earlier) = (section.arena, section.new_stamp());
    for (taken, (name, mode)) in list.iter().enumerate() {
        let request = queue_to_join(section, me, name, earlier).and_then(|queue| {
            let take = || resources::take(section, me.task, resources::target(name, queue), *mode);
            arena.admits(queue, *mode).then(take).transpose()
        });
        let Ok(Some(request)) = request else {
            let newest = arena.held_resources(me.task).take(taken);
            newest.for_each(|request| resources::release(section, request));
            // Their queues are as they were.
            section.settle(|_| {});
            return request.map(|_| false);
        };
        request.seen_by.store_relaxed(earlier);
    }
    Ok(true)
}

/// Takes the task's place among the waiters for each resource.
fn join_all<'k>(section: &Section<'k>, me: Caller<'k>, list: &[Claim]) -> Result<()> {
    let earlier = section.new_stamp();
    waits::announce(section, me.task, partitions(me, list), Service::Resource);
    me.task.rank.store_relaxed(VictimRank::Ordinary);
    for (index, (name, mode)) in list.iter().enumerate() {
        let queue = queue_to_join(section, me, name, earlier)
            .inspect_err(|_| waits::conclude(section, me.task, Outcome::Withdrawn))?;
        let traits =
            Traits::of(*mode).with(if index == 0 { Traits::WATCHED } else { Traits::NONE });
        let (request, _) = waits::join(section, me.task, resources::target(name, queue), traits)?;
        request.seen_by.store_relaxed(earlier);
        section.commit();
    }
    Ok(())
}

/// Waits until the task has every resource of the list.
pub fn enq(me: Caller<'_>, list: &[Claim], deadline: Deadline) -> Result<()> {
    check_resource_count(list.len())?;
    if !deadline.may_wait() {
        me.kernel.reap_if_due(true);
    }
    let mut outcome = me.within(Scope::linked(partitions(me, list)), |section| {
        if take_all(section, me, list)? {
            return Ok(Outcome::Granted);
        }
        join_all(section, me, list)?;
        me.begin_wait(section, deadline, serve)
    })?;
    if outcome == Outcome::Open {
        outcome = me.finish_wait(deadline, true, serve)?;
    }
    if outcome == Outcome::Granted { Ok(()) } else { Err(timed_out(me, list)) }
}

#[cold]
fn timed_out(me: Caller<'_>, list: &[Claim]) -> Error {
    let arena = &me.kernel.arena;
    let obstacle = me.kernel.within(Scope::of(partitions(me, list)), |section| {
        list.iter().find_map(|(name, mode)| {
            let queue = resources::queue_of(section, name)?;
            let first = match mode {
                Mode::Exclusive => arena.first(queue),
                Mode::Shared => arena.first_with(queue, Traits::EXCLUSIVE),
            }?;
            let role = if first.is(Traits::HELD) { "holds it" } else { "is ahead in its queue" };
            Some((name, arena.task_of(first).id.get(), role))
        })
    });
    let (name, task, role) = obstacle.unwrap_or((&list[0].0, TaskId::NONE, "was in the way"));
    let task = names::task(me.kernel, task);
    Error::new(ErrorKind::TimedOut, format_args!("{name} was not to be had in time: {task} {role}"))
}

/// Releases every resource of the list, or none if the task does not hold them all.
pub fn deq(me: Caller<'_>, list: &[Claim]) -> Result<()> {
    check_resource_count(list.len())?;
    let handover = me.within(Scope::linked(partitions(me, list)), |section| {
        let find = |(name, _): &Claim| {
            own(me, resources::queue_of(section, name)).ok_or_else(|| not_held(me, name))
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
            queue = Some(section.arena.queue_of(request));
            resources::release(section, request);
        }
        section.settle(|queue| serve(section, me, queue));
        Ok(me.handover(section, queue.filter(|queue| !queue.is_closed())))
    })?;
    handover.into_iter().for_each(|handover| me.stand_back(handover));
    Ok(())
}

/// RET=TEST.
pub fn test(me: Caller<'_>, (name, mode): &Claim) -> Availability {
    me.kernel.reap_if_due(true);
    me.kernel.within(scope_of(me, name), |section| match resources::queue_of(section, name) {
        queue if own(me, queue).is_some() => Availability::Mine,
        queue if section.arena.admits(queue, *mode) => Availability::Free,
        _ => Availability::Busy,
    })
}

/// RET=CHNG: makes a held resource exclusive, unless others share it.
pub fn make_exclusive(me: Caller<'_>, name: &ResourceName) -> Result<()> {
    me.unless_dead_are_in_the_way(scope_of(me, name), |section| {
        let arena = section.arena;
        let mine = own(me, resources::queue_of(section, name)).ok_or_else(|| not_held(me, name))?;
        if let Some(other) =
            arena.held(arena.queue_of(mine)).find(|&other| !std::ptr::eq(other, mine))
        {
            let other = names::task(me.kernel, arena.task_of(other).id.get());
            return Err(Error::new(ErrorKind::Busy, format_args!("{other} shares {name}")));
        }
        order::change_traits(section, mine, |traits| traits.with(Traits::EXCLUSIVE));
        Ok(())
    })
}
