//! The index of a semaphore's waiters, by which a change of value finds those that it may let pass
//! without looking at the others.
//!
//! A waiter's steps are all *ready* unless it is known that it cannot pass. Then either one step
//! that fails is *watched*, and its passing makes them all ready again, or the waiter *follows*
//! another of its group, whose leaving does. It is always safe to make steps ready.

use crate::store::arena::Arena;
use crate::store::field::{Journalled, Link};
use crate::store::heap::Fresh;
use crate::store::journal::Transaction;
use crate::store::records::{Request, Service, Shelf, Step, StepQueue, Task, Turn, WaitQueue};
use crate::store::tree::{Node, Order, Tree};
use crate::supervisor::queue::order;
use std::cmp::Reverse;

/// The values at which a step passes, or any of several does.
#[derive(Clone, Copy)]
pub struct Passing {
    /// This and all above.
    pub from: i64,
    /// This and all below.
    pub up_to: i64,
}

impl Passing {
    pub const NEVER: Self = Self { from: i64::MAX, up_to: i64::MIN };

    fn read(words: &[Journalled<i64>; 2]) -> Self {
        Self { from: words[0].get(), up_to: words[1].get() }
    }

    fn includes(self, value: i64) -> bool {
        value >= self.from || value <= self.up_to
    }
}

/// Steps on one semaphore of which only the first need be looked at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group(pub u64, pub i64);

impl Group {
    pub const NONE: Self = Self(0, 0);
}

impl Step {
    fn group(&self) -> Group {
        Group(self.group_kind.get(), self.group_value.get())
    }

    pub fn passes(&self, value: i64) -> bool {
        Passing::read(&self.passing).includes(value)
    }
}

struct OnShelf;

impl Order for OnShelf {
    type Item = Step;
    type Key = Turn;

    fn node(step: &Step) -> &Node<Step> {
        &step.on_shelf
    }

    fn key(step: &Step) -> Turn {
        step.request.turn()
    }

    fn summarize(change: &Transaction<'_>, step: &Step, below: [Option<&Step>; 2]) -> bool {
        let Passing { mut from, mut up_to } = Passing::read(&step.passing);
        for child in below.into_iter().flatten().map(|child| Passing::read(&child.passing_below)) {
            (from, up_to) = (from.min(child.from), up_to.max(child.up_to));
        }
        change.update(&step.passing_below[0], from) | change.update(&step.passing_below[1], up_to)
    }
}

struct InGroup;

impl Order for InGroup {
    type Item = Step;
    type Key = (Group, Turn);

    fn node(step: &Step) -> &Node<Step> {
        &step.in_group
    }

    fn key(step: &Step) -> Self::Key {
        (step.group(), step.request.turn())
    }

    fn summarize(_: &Transaction<'_>, _: &Step, _: [Option<&Step>; 2]) -> bool {
        false
    }
}

impl<'k> Arena {
    /// The request as a step, if it is in a semaphore's queue.
    #[inline]
    pub fn as_step(&'k self, request: &Request) -> Option<&'k Step> {
        let is_step = self.queue_of(request).service() == Service::Semaphore;
        is_step.then(|| self.at(self.link(request).index()))
    }

    pub fn steps(&'k self, task: &Task) -> impl Iterator<Item = &'k Step> + Clone + use<'k> {
        self.requests(task).filter_map(|request| self.as_step(request))
    }

    fn index_of(&'k self, queue: &WaitQueue) -> &'k StepQueue {
        self.at(self.link(queue).index())
    }

    fn shelf(&'k self, queue: &WaitQueue, shelf: Shelf) -> Option<Tree<'k, 'k, OnShelf>> {
        match shelf {
            Shelf::None => None,
            Shelf::Ready => Some(Tree::new(self, &self.index_of(queue).ready)),
            Shelf::Watched => Some(Tree::new(self, &self.index_of(queue).watched)),
        }
    }

    fn groups(&'k self, queue: &WaitQueue) -> Tree<'k, 'k, InGroup> {
        Tree::new(self, &self.index_of(queue).groups)
    }

    /// The groups of the step's queue, if it is in one.
    fn groups_with(&'k self, step: &Step) -> Option<Tree<'k, 'k, InGroup>> {
        (step.group() != Group::NONE).then(|| self.groups(self.queue_of(&step.request)))
    }

    /// The first step on a shelf that passes at `value`, or the first such after `start`.
    pub fn next_passing(
        &'k self,
        queue: &WaitQueue,
        shelf: Shelf,
        value: i64,
        start: Option<&'k Step>,
    ) -> Option<&'k Step> {
        let has = |top: &Step| Passing::read(&top.passing_below).includes(value);
        self.shelf(queue, shelf)?.find(start, |step| step.passes(value), has)
    }

    /// The step just ahead in the same group.
    pub fn leader_of(&'k self, step: &'k Step) -> Option<&'k Step> {
        self.groups_with(step)?.before(step).filter(|ahead| ahead.group() == step.group())
    }

    pub fn has_group(&'k self, queue: &WaitQueue, group: Group) -> bool {
        let least = Turn { priority: Reverse(i32::MAX), arrival: 0 };
        self.groups(queue).first_from(&(group, least)).is_some_and(|step| step.group() == group)
    }
}

pub fn open_index(arena: &Arena, queue: &WaitQueue, fresh: Fresh) {
    let index = arena.index_of(queue);
    for root in [&index.ready, &index.watched, &index.groups] {
        fresh.init(root, Link::NONE);
    }
}

/// Completes a request that has just joined a semaphore's queue. It is on no shelf yet.
pub fn index(
    change: &Transaction<'_>,
    (request, fresh): (&Request, Fresh),
    passing: Passing,
    group: Group,
) {
    let Some(step) = change.arena.as_step(request) else { return };
    fresh.init(&step.shelf, Shelf::None);
    fresh.init(&step.passing[0], passing.from);
    fresh.init(&step.passing[1], passing.up_to);
    fresh.init(&step.group_kind, group.0);
    fresh.init(&step.group_value, group.1);
    change.arena.groups_with(step).inspect(|groups| groups.insert(change, step));
}

/// Takes a step out of the index, and returns the task that followed it.
pub fn unindex<'k>(change: &Transaction<'k>, step: &'k Step) -> Option<&'k Task> {
    shelve(change, step, Shelf::None);
    let groups = change.arena.groups_with(step)?;
    let follower = groups.after(step).filter(|next| next.group() == step.group());
    groups.remove(change, step);
    follower.map(|follower| change.arena.task_of(&follower.request))
}

/// Gives a step another turn, which may change who leads its group.
pub fn change_turn<'k>(change: &Transaction<'k>, step: &'k Step, turn: Turn) {
    let follower = unindex(change, step);
    order::change_turn(change, &step.request, turn);
    change.arena.groups_with(step).inspect(|groups| groups.insert(change, step));
    change.commit();
    make_ready(change, change.arena.task_of(&step.request));
    follower.inspect(|follower| make_ready(change, follower));
}

fn shelve(change: &Transaction<'_>, step: &Step, shelf: Shelf) {
    let (arena, old) = (change.arena, step.shelf.get());
    if change.update(&step.shelf, shelf) {
        let queue = arena.queue_of(&step.request);
        arena.shelf(queue, old).inspect(|old| old.remove(change, step));
        arena.shelf(queue, shelf).inspect(|new| new.insert(change, step));
    }
}

/// Puts each of the task's steps on its shelf. It commits as it goes.
pub fn shelve_all(change: &Transaction<'_>, task: &Task, shelf: impl Fn(&Step) -> Shelf) {
    for step in change.arena.steps(task) {
        shelve(change, step, shelf(step));
        change.commit();
    }
}

pub fn make_ready(change: &Transaction<'_>, task: &Task) {
    shelve_all(change, task, |_| Shelf::Ready);
}
