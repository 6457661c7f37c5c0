//! The wait-for graph, and the search for cycles in it.
//!
//! An edge leads from a waiter to each task that must let go before it can go on. Edges appear in
//! two ways: a task begins to wait, or a queue learns its holder. Each starts a search inside the
//! interlock, where every edge is exact, so a cycle is found as it closes and none is imagined.

use super::holds::Reading;
use super::queue::{Mode, Request, Service, WaitQueue};
use super::record::{Field, Link, enum_bits};
use super::section::Section;
use super::task::Task;
use std::fmt::Write;

/// How readily a waiter gives up to break a cycle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stance {
    /// It can put back some keys and start again, so that no call has to fail.
    Yielding,
    Ordinary,
    /// It owes its caller the key, after a condition wait.
    Firm,
}
enum_bits!(Stance: Yielding, Ordinary, Firm);

/// A task's part in searches.
#[repr(C)]
pub struct Vertex {
    pub stance: Field<Stance>,
    /// It has been asked to break a cycle. Searches pass it by until it has looked for itself.
    pub(super) chosen: Field<bool>,
    seen_by: Field<u64>,
    /// The request whose edge led the search here.
    reached_by: Field<Link<Request>>,
    next_seen: Field<Link<Task>>,
}

impl<'k> Section<'k> {
    /// The tasks that are known to hold a key.
    pub(super) fn holders(&self, queue: &WaitQueue) -> impl Iterator<Item = &'k Task> + use<'k> {
        let (kernel, place, home) = (self.kernel, queue.place.get(), queue.home());
        let reads = move |task: &&Task| {
            place.home(task.member.get()) == home
                && kernel.holds(task).any(|hold| hold.read() == (place, Reading::Yes))
        };
        let readers = queue.has_readers.get().then(|| kernel.tasks().filter(reads));
        self.arena().follow(&queue.holder).into_iter().chain(readers.into_iter().flatten())
    }

    /// Calls `visit` with the far end of each of a request's edges.
    fn follow_edges(&self, request: &'k Request, stamp: u64, mut visit: impl FnMut(&'k Task)) {
        let queue = self.queue_of(request);
        let excludes = |request: &Request| request.mode() == Mode::Exclusive;
        match queue.service() {
            Service::Key
                if !queue.has_readers.get()
                    || excludes(request)
                    || self.ahead_of(request).any(excludes) =>
            {
                self.holders(queue).for_each(visit);
            }
            // A reader that is about to be let in. Should a writer get ahead of it first, its edges
            // come back unsearched, so it has to look for itself.
            Service::Key => self.choose(self.task_of(request)),
            // An exclusive request has all the edges of those ahead, so they need not be walked again.
            Service::Resource if !request.granted.get() && request.seen_by.get() != stamp => {
                for ahead in
                    self.ahead_of(request).filter(|ahead| excludes(request) || excludes(ahead))
                {
                    ahead.seen_by.note(if excludes(request) { stamp } else { ahead.seen_by.get() });
                    visit(self.task_of(ahead));
                }
            }
            _ => {}
        }
    }

    /// Whether an edge can lead to the task. Mostly none can, and then there is nothing to search.
    fn may_be_awaited(&self, task: &Task) -> bool {
        !task.contested.get().is_none()
            || !task.resources.get().is_none()
            || self.kernel.holds(task).any(|hold| hold.read().1 == Reading::Yes)
    }

    /// Looks breadth first for a way from `start` back to itself, which `cycle` can then follow.
    fn closes_cycle(&self, start: &'k Task) -> bool {
        if start.requests.get().is_none() || !self.may_be_awaited(start) {
            return false;
        }
        let (arena, stamp) = (self.arena(), self.new_stamp());
        start.vertex.next_seen.note(Link::NONE);
        let (mut current, mut last) = (Some(start), start);
        while let Some(task) = current {
            for request in self.requests(task).filter(|_| !task.vertex.chosen.get()) {
                self.follow_edges(request, stamp, |next| {
                    if next.vertex.seen_by.get() != stamp {
                        next.vertex.seen_by.note(stamp);
                        next.vertex.reached_by.note(arena.link(request));
                        next.vertex.next_seen.note(Link::NONE);
                        last.vertex.next_seen.note(arena.link(next));
                        last = next;
                    }
                });
                if start.vertex.seen_by.get() == stamp {
                    return true;
                }
            }
            current = arena.follow(&task.vertex.next_seen);
        }
        false
    }

    /// The requests on the cycle just found, backwards. The last is that of `start`.
    fn cycle(&self, start: &'k Task) -> impl Iterator<Item = &'k Request> {
        std::iter::successors(self.arena().follow(&start.vertex.reached_by), move |request| {
            let waiter = self.task_of(request);
            self.arena().follow(&waiter.vertex.reached_by).filter(|_| !std::ptr::eq(waiter, start))
        })
    }

    /// Has one task on each cycle through `start` give up. True if that is `start` itself, which
    /// is then left to the caller.
    pub(super) fn must_give_up(&self, start: &'k Task) -> bool {
        while self.closes_cycle(start) {
            let mut others = self.cycle(start).map(|request| self.task_of(request));
            if let Some(dead) = others.find(|task| self.kernel.has_died(task)) {
                // Its death, which nobody has noticed yet, breaks the cycle.
                self.choose(dead);
                continue;
            }
            let waiters = std::iter::once(start)
                .chain(self.cycle(start).map(|request| self.task_of(request)));
            match waiters.min_by_key(|task| task.vertex.stance.get()) {
                Some(other) if !std::ptr::eq(other, start) => self.choose(other),
                _ => return true,
            }
        }
        false
    }

    pub(super) fn choose(&self, task: &Task) {
        self.set(&task.vertex.chosen, true);
        self.nudge(task);
    }

    /// The cycle that `must_give_up` has just found, in words.
    pub(super) fn describe_cycle(&self, start: &'k Task) -> String {
        let requests: Vec<&Request> = self.cycle(start).collect();
        let mut sentence = String::from("deadlock: ");
        for (index, request) in requests.iter().rev().enumerate() {
            let (waiter, queue) =
                (self.describe_task(self.task_of(request).id.get()), self.queue_of(request));
            let which = if index == 0 { "" } else { ", which" };
            let _ = write!(
                sentence,
                "{waiter}{which} waits for {}, held by ",
                self.describe_queue(queue)
            );
        }
        sentence + &self.describe_task(start.id.get())
    }
}
