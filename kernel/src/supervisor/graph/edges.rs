//! The edges of the wait-for graph. One leads from a waiter to each task that must let go, or be
//! served, before it can go on. Only keys and resources have them.

use crate::store::arena::Arena;
use crate::store::place::{Partitions, Place};
use crate::store::records::{Mode, Reading, Request, Service, Task, TaskId};
use crate::store::records::{Traits, WaitQueue};
use crate::supervisor::queue::entry::{Scope, widen};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, membership};
use crate::system::atomic::{SeqCst, fence};
use crate::system::pool::{List, OutOfMemory};
use std::cell::{Cell, OnceCell};

/// Past this many requests ahead, or holds, a search is cheaper than finding out if it is needed.
const MOST_AHEAD_CHECKED: usize = 8;
const MOST_HOLDS_CHECKED: usize = 64;

/// What the task at the far end of an edge is to the waiter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Obstacle {
    Holder,
    /// It waits for the same thing, ahead, and they cannot share it.
    Waiter,
}

/// Where a request's edges lead. This is the one definition of the graph.
enum FarEnds<'k> {
    /// To this task, if there is one.
    Holder(TaskId),
    /// To every reader of the key.
    Readers,
    /// To the tasks of this request and those ahead of it, unless both would share.
    From(Option<&'k Request>),
}

fn far_ends<'k>(arena: &'k Arena, request: &'k Request) -> FarEnds<'k> {
    let queue = arena.queue_of(request);
    match (queue.service(), request.mode()) {
        (Service::Key, _) if !queue.has_readers() => FarEnds::Holder(queue.holder.get()),
        (Service::Key, Mode::Exclusive) => FarEnds::Readers,
        (Service::Resource, _) if request.is(Traits::PASSING) => {
            FarEnds::From(arena.first_waiter(queue).and_then(|first| arena.before(first)))
        }
        (Service::Key | Service::Resource, _) => FarEnds::From(arena.before(request)),
        _ => FarEnds::From(None),
    }
}

fn all_from<'k>(
    arena: &'k Arena,
    nearest: Option<&'k Request>,
) -> impl Iterator<Item = &'k Request> {
    std::iter::successors(nearest, |ahead| arena.before(ahead))
}

/// False only if the waiter is on no cycle, or on one that another task is about to find.
///
/// A task says that it waits, and marks the holder that it waits for, before this fence. So of the
/// tasks on a cycle, the last to come here sees both that the next waits and that it is awaited.
pub fn may_be_on_cycle<'k>(section: &Section<'k>, task: &'k Task) -> bool {
    if !task.wait_scope.get().has_edges() {
        return false;
    }
    fence(SeqCst);
    section.arena.requests(task).any(|request| may_lead_on(section, request))
        && may_be_awaited(section, task)
}

/// Whether an edge of the request may lead to a task that has edges too.
fn may_lead_on<'k>(section: &Section<'k>, request: &'k Request) -> bool {
    let has_edges = |task: &Task| task.wait_scope.get().has_edges();
    match far_ends(section.arena, request) {
        FarEnds::Holder(holder) => section.kernel.task(holder).is_some_and(has_edges),
        FarEnds::Readers => true,
        FarEnds::From(nearest) => all_from(section.arena, nearest)
            .enumerate()
            .any(|(at, ahead)| at == MOST_AHEAD_CHECKED || has_edges(section.arena.task_of(ahead))),
    }
}

/// Whether an edge may lead to the task. Edges lead only to a holder of the same object or to a
/// request ahead, so this asks whether anyone is behind the task anywhere.
fn may_be_awaited<'k>(section: &Section<'k>, task: &'k Task) -> bool {
    let arena = section.arena;
    let is_last = |request: &'k Request| {
        let last = arena.last(arena.queue_of(request));
        last.is_none_or(|last| std::ptr::eq(last, request) || last.is(Traits::HELD))
    };
    let in_keys = section.kernel.holds(task).map(|hold| {
        membership::read_by(task, hold).is_some_and(|(place, partition)| {
            !widen(section, Scope::of(partition))
                || membership::queue_read_by(section, task, hold, place).is_some()
        })
    });
    let in_resources = arena.held_resources(task).map(|request| {
        let partition = Partitions::only(arena.queue_of(request).partition());
        !widen(section, Scope::of(partition)) || !is_last(request)
    });
    let mut holds = in_keys.chain(in_resources).enumerate();
    task.awaited_in.get() != Partitions::NONE
        || !arena.requests(task).all(is_last)
        || holds.any(|(checked, is_awaited)| is_awaited || checked == MOST_HOLDS_CHECKED)
}

/// One search's way along the edges. It leaves out those to tasks that it has
/// already led to from the same queue, so that a search takes time linear in the requests and holds.
pub struct Edges<'s, 'k> {
    section: &'s Section<'k>,
    /// Marks a request when it and all ahead of it have been passed on behalf of a reader, or of a
    /// writer.
    for_reader: u64,
    for_writer: u64,
    /// The keys that waiting tasks read, in order. Each is listed until the search has led to its reader.
    readers: OnceCell<Result<List<Read<'k>>, OutOfMemory>>,
}

/// A key's place and home, and its reader.
type Read<'k> = ((Place, u32), Cell<Option<&'k Task>>);

impl<'s, 'k> Edges<'s, 'k> {
    pub fn new(section: &'s Section<'k>) -> Self {
        let (for_reader, for_writer) = (section.new_stamp(), section.new_stamp());
        Self { section, for_reader, for_writer, readers: OnceCell::new() }
    }

    /// Calls `visit` with the far end of each of a request's edges.
    pub fn follow(&self, request: &'k Request, mut visit: impl FnMut(&'k Task, Obstacle)) {
        let (kernel, arena) = (self.section.kernel, self.section.arena);
        match far_ends(arena, request) {
            FarEnds::Holder(id) => {
                _ = kernel.task(id).inspect(|task| visit(task, Obstacle::Holder))
            }
            FarEnds::Readers => self.follow_to_readers(arena.queue_of(request), visit),
            FarEnds::From(nearest) => self.follow_from(nearest, request.mode(), visit),
        }
    }

    fn follow_from(
        &self,
        nearest: Option<&'k Request>,
        mode: Mode,
        mut visit: impl FnMut(&'k Task, Obstacle),
    ) {
        let mark = if mode == Mode::Shared { self.for_reader } else { self.for_writer };
        let is_new = |ahead: &&Request| ![mark, self.for_writer].contains(&ahead.seen_by.get());
        for ahead in all_from(self.section.arena, nearest).take_while(is_new) {
            ahead.seen_by.store_relaxed(mark);
            if mode == Mode::Exclusive || ahead.mode() == Mode::Exclusive {
                let what = if ahead.is(Traits::HELD) { Obstacle::Holder } else { Obstacle::Waiter };
                visit(self.section.arena.task_of(ahead), what);
            }
        }
    }

    /// A reader that does not wait leads nowhere, and is left out. The key is frozen, so whether a
    /// hold reads it cannot change.
    fn follow_to_readers(&self, queue: &WaitQueue, mut visit: impl FnMut(&'k Task, Obstacle)) {
        let (kernel, key) = (self.section.kernel, (queue.place.get(), queue.home()));
        let reads = |task: &&Task| kernel.reading(task, key.0, queue.read_as.get()) == Reading::Yes;
        let mut visit = |task| visit(task, Obstacle::Holder);
        match self.readers.get_or_init(|| self.list_waiting_readers()) {
            Ok(all) => {
                let from_first = all[all.partition_point(|read| read.0 < key)..].iter();
                let listed = from_first.map_while(|read| (read.0 == key).then(|| read.1.take())?);
                listed.filter(reads).for_each(&mut visit);
            }
            Err(_) => contested::holders(kernel, queue).for_each(visit),
        }
    }

    fn list_waiting_readers(&self) -> Result<List<Read<'k>>, OutOfMemory> {
        let (kernel, mut all) = (self.section.kernel, List::new());
        // Acquire pairs with the Release by which a task says that it waits, after its holds.
        let waits = |task: &&Task| {
            task.wait_scope.load_acquire().has_edges() || task.proxy_wait.load_acquire() != 0
        };
        for task in kernel.tasks().filter(waits) {
            let read = kernel.holds(task).filter_map(|hold| membership::read_by(task, hold));
            let keys = read.map(|(place, _)| (place, place.home(task.member.get())));
            all.extend(keys.map(|key| (key, Cell::new(Some(task)))))?;
        }
        all.sort_unstable_by_key(|read| read.0);
        Ok(all)
    }
}
