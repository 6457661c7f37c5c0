//! The index of a semaphore's waiters, by which a change of value finds those that it may let pass
//! without looking at the others.
//!
//! A waiter's steps are all *ready* unless it is known that it cannot pass. Then either one step
//! that fails is *watched*, and its passing makes them all ready again, or the waiter *follows*
//! another of its group, whose leaving does. It is always safe to make steps ready.

use crate::store::field::{Field, Link, Record, enum_bits};
use crate::store::tree::{Node, Order, Tree};
use crate::supervisor::queue::membership::{Service, WaitQueue};
use crate::supervisor::queue::order::{Request, Turn};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::Task;
use std::cmp::Reverse;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shelf {
    None,
    Ready,
    Watched,
}
enum_bits!(Shelf: None, Ready, Watched);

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

    fn read(words: &[Field<i64>; 2]) -> Self {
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

/// A request in a semaphore's queue.
#[repr(C)]
pub struct Step {
    pub request: Request,
    shelf: Field<Shelf>,
    on_shelf: Node<Step>,
    passing: [Field<i64>; 2],
    passing_below: [Field<i64>; 2],
    group_kind: Field<u64>,
    group_value: Field<i64>,
    in_group: Node<Step>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Step {}

impl Step {
    fn group(&self) -> Group {
        Group(self.group_kind.get(), self.group_value.get())
    }

    pub fn passes(&self, value: i64) -> bool {
        Passing::read(&self.passing).includes(value)
    }
}

/// A semaphore's queue.
#[repr(C)]
pub struct StepQueue {
    queue: WaitQueue,
    ready: Field<Link<Step>>,
    watched: Field<Link<Step>>,
    groups: Field<Link<Step>>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for StepQueue {}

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

    fn summarize(section: &Section<'_>, step: &Step, below: [Option<&Step>; 2]) -> bool {
        let Passing { mut from, mut up_to } = Passing::read(&step.passing);
        for child in below.into_iter().flatten().map(|child| Passing::read(&child.passing_below)) {
            (from, up_to) = (from.min(child.from), up_to.max(child.up_to));
        }
        section.update(&step.passing_below[0], from) | section.update(&step.passing_below[1], up_to)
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

    fn summarize(_: &Section<'_>, _: &Step, _: [Option<&Step>; 2]) -> bool {
        false
    }
}

impl<'k> Section<'k> {
    /// The request as a step, if it is in a semaphore's queue.
    pub fn as_step(&self, request: &Request) -> Option<&'k Step> {
        let is_step = self.queue_of(request).service() == Service::Semaphore;
        is_step.then(|| self.arena().at(self.arena().link(request).index()))
    }

    pub fn steps(&self, task: &Task) -> impl Iterator<Item = &'k Step> + Clone {
        self.requests(task).filter_map(|request| self.as_step(request))
    }

    fn index_of(&self, queue: &WaitQueue) -> &'k StepQueue {
        self.arena().at(self.arena().link(queue).index())
    }

    fn shelf(&self, queue: &WaitQueue, shelf: Shelf) -> Option<Tree<'_, 'k, OnShelf>> {
        match shelf {
            Shelf::None => None,
            Shelf::Ready => Some(Tree::new(self, &self.index_of(queue).ready)),
            Shelf::Watched => Some(Tree::new(self, &self.index_of(queue).watched)),
        }
    }

    fn groups(&self, queue: &WaitQueue) -> Tree<'_, 'k, InGroup> {
        Tree::new(self, &self.index_of(queue).groups)
    }

    /// The groups of the step's queue, if it is in one.
    fn groups_with(&self, step: &Step) -> Option<Tree<'_, 'k, InGroup>> {
        (step.group() != Group::NONE).then(|| self.groups(self.queue_of(&step.request)))
    }

    pub fn open_index(&self, queue: &WaitQueue) {
        let index = self.index_of(queue);
        [&index.ready, &index.watched, &index.groups]
            .iter()
            .for_each(|root| root.store_relaxed(Link::NONE));
    }

    /// Completes a request that has just joined a semaphore's queue. It is on no shelf yet.
    pub fn index_step(&self, request: &Request, passing: Passing, group: Group) {
        let Some(step) = self.as_step(request) else { return };
        step.shelf.store_relaxed(Shelf::None);
        step.passing[0].store_relaxed(passing.from);
        step.passing[1].store_relaxed(passing.up_to);
        step.group_kind.store_relaxed(group.0);
        step.group_value.store_relaxed(group.1);
        self.groups_with(step).inspect(|groups| groups.insert(step));
    }

    /// Takes a step out of the index, and returns the task that followed it.
    pub fn unindex_step(&self, step: &'k Step) -> Option<&'k Task> {
        self.shelve(step, Shelf::None);
        let groups = self.groups_with(step)?;
        let follower = groups.after(step).filter(|next| next.group() == step.group());
        groups.remove(step);
        follower.map(|follower| self.task_of(&follower.request))
    }

    /// Gives a step another turn, which may change who leads its group.
    pub fn move_step(&self, step: &'k Step, turn: Turn) {
        let follower = self.unindex_step(step);
        self.change_turn(&step.request, turn);
        self.groups_with(step).inspect(|groups| groups.insert(step));
        self.make_ready(self.task_of(&step.request));
        follower.inspect(|follower| self.make_ready(follower));
    }

    fn shelve(&self, step: &Step, shelf: Shelf) {
        let (queue, old) = (self.queue_of(&step.request), step.shelf.get());
        if self.update(&step.shelf, shelf) {
            self.shelf(queue, old).inspect(|old| old.remove(step));
            self.shelf(queue, shelf).inspect(|new| new.insert(step));
        }
    }

    /// Puts each of the task's steps on its shelf. It commits as it goes.
    pub fn shelve_steps(&self, task: &Task, shelf: impl Fn(&Step) -> Shelf) {
        for step in self.steps(task) {
            self.shelve(step, shelf(step));
            self.commit();
        }
    }

    pub fn make_ready(&self, task: &Task) {
        self.shelve_steps(task, |_| Shelf::Ready);
    }

    /// The first step on a shelf that passes at `value`, or the first such after `start`.
    pub fn next_passing(
        &self,
        queue: &WaitQueue,
        shelf: Shelf,
        value: i64,
        start: Option<&'k Step>,
    ) -> Option<&'k Step> {
        let has = |top: &Step| Passing::read(&top.passing_below).includes(value);
        self.shelf(queue, shelf)?.find(start, |step| step.passes(value), has)
    }

    /// The step just ahead in the same group.
    pub fn leader_of(&self, step: &'k Step) -> Option<&'k Step> {
        self.groups_with(step)?.before(step).filter(|ahead| ahead.group() == step.group())
    }

    pub fn has_group(&self, queue: &WaitQueue, group: Group) -> bool {
        let least = Turn { priority: Reverse(i32::MAX), arrival: 0 };
        self.groups(queue).first_from(&(group, least)).is_some_and(|step| step.group() == group)
    }
}
