//! The search for cycles in the wait-for graph, and who breaks one.
//!
//! A waiting task gains [edges](crate::supervisor::graph::edges) in three ways: it begins to wait, its priority moves
//! it in a queue, or a queue learns that it is the holder. Each starts a search from it inside the
//! interlock, where every edge is exact, so a cycle is found as it closes and none is imagined.

use crate::store::field::{Bits, Field, Link, enum_bits};
use crate::supervisor::graph::edges::{Edges, Obstacle};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::Task;
use std::fmt::Write;

/// How readily a waiter gives up to break a cycle.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum VictimRank {
    /// It can put back some keys and start again, so that no call has to fail.
    Yielding,
    Ordinary,
    /// It owes its caller the key, after a condition wait.
    Firm,
}
enum_bits!(VictimRank: Yielding, Ordinary, Firm);

/// Whether searches go on through a waiter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// They do.
    Searched,
    /// They do, but its priority has moved it in a queue, so it must search again.
    Moved,
    /// It has yet to search for itself, and cycles through it are left to it.
    Unsearched,
    /// Its process has died. Its retirement will break any cycle through it.
    Dead,
}
enum_bits!(Standing: Searched, Moved, Unsearched, Dead);

/// The edge by which a search came to a task.
#[derive(Clone, Copy)]
struct Edge {
    from: Link<Request>,
    to: Obstacle,
}

impl Bits for Edge {
    fn from_bits(bits: u64) -> Self {
        let to = if bits & 1 == 0 { Obstacle::Holder } else { Obstacle::Waiter };
        Self { from: Link::from_bits(bits >> 1), to }
    }
    fn to_bits(self) -> u64 {
        self.from.to_bits() << 1 | u64::from(self.to == Obstacle::Waiter)
    }
}

/// A task's part in searches.
#[repr(C)]
pub struct Vertex {
    pub rank: Field<VictimRank>,
    pub standing: Field<Standing>,
    seen_by: Field<u64>,
    reached_by: Field<Edge>,
    next_seen: Field<Link<Task>>,
}

/// Whether the search came to the task for something that it holds.
fn is_holder(task: &Task) -> bool {
    task.vertex.reached_by.get().to == Obstacle::Holder
}

impl<'k> Section<'k> {
    fn closes_cycle(&self, start: &'k Task) -> bool {
        if start.requests.get().is_none() {
            return false;
        }
        let may_be_awaited = self.may_be_awaited(start);
        debug_assert!(may_be_awaited || !self.search(start), "an edge leads to an unawaited task");
        may_be_awaited && self.search(start)
    }

    /// Looks breadth first for a way from `start` back to itself, which `cycle` can then follow.
    fn search(&self, start: &'k Task) -> bool {
        let (arena, stamp, edges) = (self.arena(), self.new_stamp(), Edges::new(self));
        start.vertex.next_seen.store_relaxed(Link::NONE);
        let (mut current, mut last) = (Some(start), start);
        while let Some(task) = current {
            let goes_on =
                matches!(task.vertex.standing.get(), Standing::Searched | Standing::Moved);
            for request in self.requests(task).filter(|_| goes_on) {
                edges.follow(request, |next, to| {
                    if next.vertex.seen_by.get() != stamp {
                        next.vertex.seen_by.store_relaxed(stamp);
                        next.vertex
                            .reached_by
                            .store_relaxed(Edge { from: arena.link(request), to });
                        next.vertex.next_seen.store_relaxed(Link::NONE);
                        last.vertex.next_seen.store_relaxed(arena.link(next));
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

    /// The request whose edge led the last search to the task.
    fn request_for(&self, task: &Task) -> &'k Request {
        self.arena().at(task.vertex.reached_by.get().from.index())
    }

    /// The tasks on the cycle just found: `first`, the one that waits for it, and so on round.
    fn cycle(&self, first: &'k Task) -> impl Iterator<Item = &'k Task> {
        std::iter::successors(Some(first), move |task| {
            Some(self.task_of(self.request_for(task))).filter(|&next| !std::ptr::eq(next, first))
        })
    }

    /// Breaks each cycle through `start`, or has a task on it do so. True if that is `start`
    /// itself, which is then left to the caller.
    pub fn must_give_up(&self, start: &'k Task) -> bool {
        while self.closes_cycle(start) {
            if let Some(dead) = self.cycle(start).find(|task| self.kernel.has_died(task)) {
                self.set(&dead.vertex.standing, Standing::Dead);
            } else if let Some(holder) = self.held_up_by_list(start) {
                self.let_pass(holder);
            } else {
                // A task that is only ahead in a queue has nothing to give back, and the waiter
                // behind it might be left on the same cycle through the next in that queue.
                let holders = self.cycle(start).filter(|task| is_holder(task));
                match holders.min_by_key(|task| task.vertex.rank.get()) {
                    Some(other) if !std::ptr::eq(other, start) => self.ask_to_search(other),
                    _ => return true,
                }
            }
        }
        false
    }

    /// A holder that the cycle has waiting behind a list of resources. The list has obtained
    /// nothing, and without lists no cycle could form among tasks that ask in one order.
    fn held_up_by_list(&self, start: &'k Task) -> Option<&'k Task> {
        let list = self.cycle(start).find(|task| !is_holder(task) && self.waits_for_list(task))?;
        self.cycle(list).find(|task| is_holder(task))
    }

    /// From now on the task waits for holders only. That takes edges away, and adds none.
    fn let_pass(&self, task: &Task) {
        for request in self.requests(task) {
            self.change_traits(request, |traits| traits.with(Traits::PASSING));
            self.commit();
        }
        self.nudge(task);
    }

    /// Has the task come in and search for itself.
    pub fn ask_to_search(&self, task: &Task) {
        self.set(&task.vertex.standing, Standing::Unsearched);
        self.nudge(task);
    }

    /// The same, but the task whose wait has moved it may find a cycle through it first.
    pub fn ask_to_search_again(&self, task: &Task) {
        if task.vertex.standing.get() == Standing::Searched {
            self.set(&task.vertex.standing, Standing::Moved);
        }
        self.nudge(task);
    }

    /// The cycle that `must_give_up` has just found, in words.
    pub fn describe_cycle(&self, start: &'k Task) -> String {
        let mut sentence = format!("deadlock: {}", self.describe_task(start.id.get()));
        let backwards: Vec<&Task> = self.cycle(start).collect();
        for (index, &task) in backwards.iter().rev().enumerate() {
            let _ = write!(
                sentence,
                "{} waits for {}, {} {}",
                if index == 0 { "" } else { ", which" },
                self.describe_queue(self.queue_of(self.request_for(task))),
                if is_holder(task) { "held by" } else { "behind" },
                self.describe_task(task.id.get()),
            );
        }
        sentence
    }
}
