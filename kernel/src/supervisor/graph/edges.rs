//! The edges of the wait-for graph. One leads from a waiter to each task that must let go, or be
//! served, before it can go on. Only keys and resources have them.

use crate::supervisor::queue::membership::{Mode, Service, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::{Hold, ReaderLink};
use crate::supervisor::task::table::Task;
use std::cell::Cell;

/// Past this many holds, a search is cheaper than finding out whether it is needed.
const MOST_HOLDS_CHECKED: usize = 64;

/// What the task at the far end of an edge is to the waiter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    Holder,
    /// It waits for the same thing, ahead, and they cannot share it.
    Waiter,
}

/// One search's way along the edges. It leaves out those to tasks that it has already led to from
/// the same queue, so that a search takes time linear in the number of requests and holds.
pub struct Edges<'s, 'k> {
    section: &'s Section<'k>,
    /// Marks a request when it and all ahead of it have been passed on behalf of a reader, or of a
    /// writer. The second also marks the queues whose waiting readers are listed.
    for_reader: u64,
    for_writer: u64,
    has_listed_readers: Cell<bool>,
}

impl<'s, 'k> Edges<'s, 'k> {
    pub fn new(section: &'s Section<'k>) -> Self {
        let (for_reader, for_writer) = (section.new_stamp(), section.new_stamp());
        Self { section, for_reader, for_writer, has_listed_readers: Cell::new(false) }
    }

    /// Calls `visit` with the far end of each of a request's edges.
    pub fn follow(&self, request: &'k Request, mut visit: impl FnMut(&'k Task, Obstacle)) {
        let (section, queue) = (self.section, self.section.queue_of(request));
        match (queue.service(), request.mode()) {
            (Service::Key, _) if !queue.has_readers() => {
                section.holders(queue).for_each(|holder| visit(holder, Obstacle::Holder));
            }
            (Service::Key, Mode::Exclusive) => self.follow_to_readers(queue, visit),
            (Service::Resource, _) if request.is(Traits::PASSING) => {
                let last_holder = section.first_waiter(queue).and_then(|one| section.before(one));
                self.follow_from(last_holder, request.mode(), visit);
            }
            (Service::Key | Service::Resource, mode) => {
                self.follow_from(section.before(request), mode, visit);
            }
            _ => {}
        }
    }

    /// Visits the tasks of `nearest` and the requests ahead of it that cannot share with `mode`.
    fn follow_from(
        &self,
        nearest: Option<&'k Request>,
        mode: Mode,
        mut visit: impl FnMut(&'k Task, Obstacle),
    ) {
        let mark = if mode == Mode::Shared { self.for_reader } else { self.for_writer };
        let is_new = |ahead: &&Request| ![mark, self.for_writer].contains(&ahead.seen_by.get());
        let all_ahead = std::iter::successors(nearest, |ahead| self.section.before(ahead));
        for ahead in all_ahead.take_while(is_new) {
            ahead.seen_by.store_relaxed(mark);
            if mode == Mode::Exclusive || ahead.mode() == Mode::Exclusive {
                let what = if ahead.is(Traits::HELD) { Obstacle::Holder } else { Obstacle::Waiter };
                visit(self.section.task_of(ahead), what);
            }
        }
    }

    /// A reader that does not wait leads nowhere, and is left out.
    fn follow_to_readers(&self, queue: &WaitQueue, mut visit: impl FnMut(&'k Task, Obstacle)) {
        if !self.has_listed_readers.replace(true) {
            self.list_waiting_readers();
        }
        if queue.seen_by.get() == self.for_writer {
            let (arena, mut next) = (self.section.arena(), queue.waiting_readers.get());
            queue.waiting_readers.store_relaxed(ReaderLink::NONE);
            while !next.task.is_none() {
                visit(arena.at(next.task.index()), Obstacle::Holder);
                next = arena.at::<Hold>(next.hold.index()).next_reader.get();
            }
        }
    }

    fn list_waiting_readers(&self) {
        let (section, arena) = (self.section, self.section.arena());
        for task in section.kernel.tasks().filter(|task| !task.requests.get().is_none()) {
            for hold in section.kernel.holds(task) {
                let Some(queue) = section.queue_read_by(task, hold) else { continue };
                let is_listed = queue.seen_by.get() == self.for_writer;
                let others = if is_listed { queue.waiting_readers.get() } else { ReaderLink::NONE };
                hold.next_reader.store_relaxed(others);
                let link = ReaderLink { task: arena.link(task), hold: arena.link(hold) };
                queue.waiting_readers.store_relaxed(link);
                queue.seen_by.store_relaxed(self.for_writer);
            }
        }
    }
}

impl<'k> Section<'k> {
    /// Whether an edge may lead to the task. Mostly none does, and then there is nothing to search.
    ///
    /// Whatever its rule, [`Edges::follow`] leads from a request only to a holder of the same
    /// object or to a request ahead. So this asks only whether anyone is behind the task anywhere.
    pub fn may_be_awaited(&self, task: &'k Task) -> bool {
        let is_last = |request: &'k Request| {
            let last = self.last(self.queue_of(request));
            last.is_none_or(|last| std::ptr::eq(last, request) || last.is(Traits::HELD))
        };
        let in_keys = self.kernel.holds(task).map(|hold| self.queue_read_by(task, hold).is_some());
        let in_resources = self.held_resources(task).map(|request| !is_last(request));
        let mut holds = in_keys.chain(in_resources).enumerate();
        !task.contested.get().is_none()
            || !self.requests(task).all(is_last)
            || holds.any(|(checked, is_awaited)| is_awaited || checked == MOST_HOLDS_CHECKED)
    }
}
