//! The search for cycles in the wait-for graph, and who breaks one.
//!
//! A waiting task gains [edges](crate::supervisor::graph::edges) in three ways: it begins to wait,
//! its priority moves it in a queue, or a queue learns that it is the holder. After each it searches
//! for itself. A search keeps the locks of every wait that it passes, so all the edges of a cycle
//! that it finds are there at once, and no other search is on that cycle.

use crate::store::arena::Arena;
use crate::store::field::{Bits, Link};
use crate::store::records::{Request, Standing, Task, Ticket, Traits};
use crate::supervisor::graph::edges::{Edges, Obstacle, may_be_on_cycle};
use crate::supervisor::graph::inheritance::pass_on_priorities;
use crate::supervisor::queue::entry::pin;
use crate::supervisor::queue::order;
use crate::supervisor::queue::section::Section;

/// What a waiter's search comes to.
pub enum Verdict<'k> {
    /// It may go on waiting. Any cycle through it is another task's to break.
    Wait,
    /// It must search again, in a section that begins with all that this one [wanted](Section::wanted).
    Postponed,
    GiveUp(Cycle<'k>),
}

/// The cycle that a section's last search found.
#[derive(Clone, Copy)]
pub struct Cycle<'k> {
    arena: &'k Arena,
    pub start: &'k Task,
}

/// The edge by which a search came to a task.
#[derive(Clone, Copy)]
pub struct Edge<'k> {
    pub from: &'k Request,
    pub to: &'k Task,
    pub obstacle: Obstacle,
}

impl<'k> Cycle<'k> {
    fn edge_to(self, task: &'k Task) -> Edge<'k> {
        let bits = task.vertex.reached_by.get();
        let obstacle = if bits & 1 == 0 { Obstacle::Holder } else { Obstacle::Waiter };
        Edge { from: self.arena.at((bits >> 1) as usize), to: task, obstacle }
    }

    /// The edges against their direction: the one to `last`, the one to its waiter, and so on round.
    fn back_from(self, last: &'k Task) -> impl Iterator<Item = Edge<'k>> {
        std::iter::successors(Some(self.edge_to(last)), move |edge| {
            let waiter = self.arena.task_of(edge.from);
            (!std::ptr::eq(waiter, last)).then(|| self.edge_to(waiter))
        })
    }

    fn holders_back_from(self, last: &'k Task) -> impl Iterator<Item = &'k Task> {
        self.back_from(last).filter(|edge| edge.obstacle == Obstacle::Holder).map(|edge| edge.to)
    }

    /// The edges in their direction, from the start's own.
    pub fn edges(self) -> impl Iterator<Item = Edge<'k>> {
        for edge in self.back_from(self.start) {
            self.arena.task_of(edge.from).vertex.next_seen.store_relaxed(self.arena.link(edge.to));
        }
        let from =
            move |task: &Task| self.edge_to(self.arena.at(task.vertex.next_seen.get().index()));
        let next =
            move |edge: &Edge<'k>| (!std::ptr::eq(edge.to, self.start)).then(|| from(edge.to));
        std::iter::successors(Some(from(self.start)), next)
    }

    /// A holder that the cycle has waiting behind a list of resources. The list has obtained
    /// nothing, and without lists no cycle could form among tasks that ask in one order.
    fn held_up_by_list(self) -> Option<&'k Task> {
        let is_list =
            |edge: &Edge| edge.obstacle == Obstacle::Waiter && self.arena.waits_for_list(edge.to);
        self.holders_back_from(self.back_from(self.start).find(is_list)?.to).next()
    }
}

/// A search lacked the locks of some wait, and found no cycle without it.
struct Incomplete;

/// Looks breadth first for a way from `start` back to itself. It marks only tasks whose waits it holds.
fn search<'k>(
    section: &Section<'k>,
    start: &'k Task,
    meet: &mut dyn FnMut(&Task),
) -> Result<Option<Cycle<'k>>, Incomplete> {
    let (arena, stamp, edges) = (section.arena, section.new_stamp(), Edges::new(section));
    start.vertex.next_seen.store_relaxed(Link::NONE);
    let (mut current, mut last, mut result) = (Some(start), start, Ok(None));
    while let Some(task) = current {
        for request in arena.requests(task) {
            edges.follow(request, |next, obstacle| {
                meet(next);
                let has_edges = || next.wait_scope.get().has_edges();
                let pinned = if has_edges() { pin(section, next) } else { Some(false) };
                if pinned.is_none() {
                    result = Err(Incomplete);
                } else if pinned == Some(true)
                    && has_edges()
                    && matches!(next.standing.get(), Standing::Searched | Standing::Moved)
                    && next.ticket.get() == Ticket::Open
                    && next.vertex.seen_by.get() != stamp
                {
                    let is_waiter = u64::from(obstacle == Obstacle::Waiter);
                    next.vertex.seen_by.store_relaxed(stamp);
                    next.vertex
                        .reached_by
                        .store_relaxed(arena.link(request).to_bits() << 1 | is_waiter);
                    next.vertex.next_seen.store_relaxed(Link::NONE);
                    last.vertex.next_seen.store_relaxed(arena.link(next));
                    last = next;
                }
            });
            if start.vertex.seen_by.get() == stamp {
                return Ok(Some(Cycle { arena, start }));
            }
        }
        current = arena.get(task.vertex.next_seen.get());
    }
    result
}

/// Calls `meet` with the tasks that a task waits for, directly or not. The section has every lock.
pub fn visit_obstacles<'k>(section: &Section<'k>, start: &'k Task, meet: &mut dyn FnMut(&Task)) {
    let _ = search(section, start, meet);
}

/// For a waiter that may have gained edges. It breaks each cycle through it, or has a task on it do so.
pub fn judge<'k>(section: &Section<'k>, start: &'k Task) -> Verdict<'k> {
    // A priority that is passed on can move a reader ahead of a writer, and so undo an edge.
    if !section.borrowers.get().is_empty() && !pass_on_priorities(section) {
        return Verdict::Postponed;
    }
    let needs_search = may_be_on_cycle(section, start);
    section.update(&start.standing, Standing::Searched);
    if !needs_search {
        return Verdict::Wait;
    }
    break_cycles(section, start).unwrap_or_else(|Incomplete| {
        section.set(&start.standing, Standing::Unsearched);
        Verdict::Postponed
    })
}

#[cold]
fn break_cycles<'k>(section: &Section<'k>, start: &'k Task) -> Result<Verdict<'k>, Incomplete> {
    while let Some(cycle) = search(section, start, &mut |_| {})? {
        if let Some(dead) = cycle.back_from(start).find(|edge| section.kernel.has_died(edge.to)) {
            section.set(&dead.to.standing, Standing::Dead);
        } else if let Some(holder) = cycle.held_up_by_list() {
            let_pass(section, holder);
        } else {
            // A task that is only ahead in a queue has nothing to give back, and the waiter
            // behind it might be left on the same cycle through the next in that queue.
            match cycle.holders_back_from(start).min_by_key(|task| task.rank.get()) {
                Some(other) if !std::ptr::eq(other, start) => {
                    section.set(&other.standing, Standing::Unsearched);
                    section.nudge(other);
                }
                _ => return Ok(Verdict::GiveUp(cycle)),
            }
        }
        section.commit();
    }
    Ok(Verdict::Wait)
}

/// From now on the task waits for holders only. That takes edges away, and adds none.
fn let_pass(section: &Section<'_>, task: &Task) {
    for request in section.arena.requests(task) {
        order::change_traits(section, request, |traits| traits.with(Traits::PASSING));
        section.commit();
    }
    section.nudge(task);
}
