//! Wait queues, the same for every service. A queue exists while someone waits in it, and is found
//! by its object's place, so an object needs no room for it and cannot hold a stale link.

use super::kernel::Place;
use super::record::{Bits, Field, Link, Record, enum_bits};
use super::section::Section;
use super::task::{Outcome, Task};
use super::tree::Node;
use crate::error::Result;
use crate::system::clock::{self, Nanos};

/// Who is served next when several tasks wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Queue {
    /// The fastest. Running tasks may overtake, but the longest waiter is served about every
    /// millisecond.
    #[default]
    Any,
    /// Strict order of arrival. Nobody overtakes, not even a try.
    Fifo,
    /// The highest priority first, and in order of arrival among equals.
    Priority,
    /// Drawn evenly among the waiters at each release.
    Random,
}
enum_bits!(Queue: Any, Fifo, Priority, Random);

/// How a key or a resource is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// By one task alone.
    Exclusive,
    /// By any number of readers together.
    Shared,
}
enum_bits!(Mode: Exclusive, Shared);

/// The kinds of object that a task can wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Service {
    /// A key, which is also what a `Mutex` or an `RwLock` has.
    Key,
    /// A semaphore.
    Semaphore,
    /// A condition variable.
    Condition,
    /// An event control block.
    Ecb,
}
enum_bits!(Service: Key, Semaphore, Condition, Ecb);

/// What a queue is for.
#[derive(Clone, Copy)]
pub struct Object {
    pub service: Service,
    pub place: Place,
    pub discipline: Queue,
    pub labelled: bool,
}

#[repr(C)]
pub struct WaitQueue {
    next: Field<Link<WaitQueue>>,
    pub place: Field<Place>,
    pub service: Field<Service>,
    pub discipline: Field<Queue>,
    pub labelled: Field<bool>,
    pub(super) root: Field<Link<Request>>,
    arrivals: Field<u64>,
    /// The task that holds a key alone. It is exact while the key is frozen, and none otherwise.
    pub holder: Field<Link<Task>>,
    pub(super) next_contested: Field<Link<WaitQueue>>,
    /// Whether readers hold it.
    pub has_readers: Field<bool>,
    /// Whether a waiter may have a real-time priority to lend.
    pub(super) has_realtime: Field<bool>,
    /// Two words for the service's own use, zero in a new queue.
    pub notes: [Field<u64>; 2],
    unsettled_by: Field<u64>,
    next_unsettled: Field<Link<WaitQueue>>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for WaitQueue {}

impl WaitQueue {
    /// True only of a queue that this section has just closed.
    pub fn is_closed(&self) -> bool {
        self.root.get().is_none()
    }
}

/// A task's place in one queue.
#[repr(C)]
pub struct Request {
    /// The same task's place in another queue.
    pub(super) sibling: Field<Link<Request>>,
    pub(super) task: Field<Link<Task>>,
    pub(super) queue: Field<Link<WaitQueue>>,
    /// What it asks for: a mode, or a semaphore step's delta and bound.
    pub wants: [Field<i64>; 2],
    pub(super) node: Node,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Request {}

impl Request {
    pub fn mode(&self) -> Mode {
        Mode::from_bits(self.wants[0].get().cast_unsigned())
    }
}

impl<'k> Section<'k> {
    fn queue_chain(&self, place: Place) -> &'k Field<Link<WaitQueue>> {
        let layout = &self.arena().layout;
        self.arena().bucket(layout.queue_table(), layout.queue_buckets, place.to_bits())
    }

    pub fn queue(&self, place: Place) -> Option<&'k WaitQueue> {
        let mut chain = self.arena().list(self.queue_chain(place), |queue| &queue.next);
        chain.find(|queue| queue.place.get() == place)
    }

    /// The queue of an object that `task` knows by this place.
    pub(super) fn queue_for(&self, _task: &Task, place: Place) -> Option<&'k WaitQueue> {
        self.queue(place)
    }

    /// Has the queue's first waiter come in and settle it, by its own service's rule.
    pub(super) fn nudge_first(&self, queue: &WaitQueue) {
        if let Some(first) = self.first(queue) {
            self.nudge(self.task_of(first));
        }
    }

    pub fn waiters(&self, place: Place) -> usize {
        self.queue(place).map_or(0, |queue| self.length(queue))
    }

    pub fn task_of(&self, request: &Request) -> &'k Task {
        self.arena().at(request.task.get().index())
    }

    pub fn queue_of(&self, request: &Request) -> &'k WaitQueue {
        self.arena().at(request.queue.get().index())
    }

    pub fn requests(&self, task: &Task) -> impl Iterator<Item = &'k Request> + Clone + use<'k> {
        self.arena().list(&task.requests, |request| &request.sibling)
    }

    fn open_queue(&self, object: Object) -> Result<&'k WaitQueue> {
        let block = self.arena().allocate(self, WaitQueue::WORDS)?;
        let (queue, chain): (&WaitQueue, _) =
            (self.arena().at(block), self.queue_chain(object.place));
        self.set(&queue.next, chain.get());
        self.set(&queue.place, object.place);
        self.set(&queue.service, object.service);
        self.set(&queue.discipline, object.discipline);
        self.set(&queue.labelled, object.labelled);
        self.set(&queue.root, Link::NONE);
        self.set(&queue.arrivals, 0);
        self.set(&queue.holder, Link::NONE);
        self.set(&queue.has_readers, false);
        self.set(&queue.has_realtime, false);
        self.set(&queue.notes[0], 0);
        self.set(&queue.notes[1], 0);
        self.set(&queue.unsettled_by, 0);
        self.set(chain, Link::at(block));
        Ok(queue)
    }

    fn close_queue(&self, queue: &WaitQueue) {
        let arena = self.arena();
        self.set_holder(queue, None);
        arena.unlink(self, self.queue_chain(queue.place.get()), queue, |queue| &queue.next);
        arena.free(self, arena.link(queue).index(), WaitQueue::WORDS);
    }

    /// Gives `task` its place in the object's queue.
    pub fn enqueue(&self, task: &Task, object: Object, wants: [i64; 2]) -> Result<&'k WaitQueue> {
        let arena = self.arena();
        let block = arena.allocate(self, Request::WORDS)?;
        let queue = self.queue(object.place).map_or_else(|| self.open_queue(object), Ok);
        let queue = queue.inspect_err(|_| arena.free(self, block, Request::WORDS))?;
        let request: &Request = arena.at(block);
        self.set(&request.sibling, task.requests.get());
        self.set(&request.task, arena.link(task));
        self.set(&request.queue, arena.link(queue));
        self.set(&request.wants[0], wants[0]);
        self.set(&request.wants[1], wants[1]);
        self.set(&task.requests, Link::at(block));
        self.set(&task.outcome, Outcome::Open);
        let arrival = queue.arrivals.get();
        self.set(&queue.arrivals, arrival + 1);
        let by_priority = queue.discipline.get() == Queue::Priority;
        self.insert(
            queue,
            request,
            if by_priority { task.priorities.effective.get() } else { 0 },
            arrival,
        );
        self.reconsider_holders(queue, Some(task));
        Ok(queue)
    }

    /// Ends a task's wait: takes it out of all its queues, which then need settling.
    pub fn conclude(&self, task: &Task, outcome: Outcome) {
        for request in self.requests(task) {
            let queue = self.queue_of(request);
            self.count_wait(queue, task.since.get());
            self.remove(queue, request);
            self.reconsider_holders(queue, None);
            self.arena().free(self, self.arena().link(request).index(), Request::WORDS);
            if queue.is_closed() {
                self.close_queue(queue);
            } else {
                self.unsettle(queue);
            }
        }
        self.set(&task.requests, Link::NONE);
        self.set(&task.outcome, outcome);
        self.set(&task.since, 0);
        self.set(&task.vertex.chosen, false);
    }

    /// As `conclude`, and tells the task.
    pub fn grant(&self, task: &Task, outcome: Outcome) {
        self.conclude(task, outcome);
        self.nudge(task);
    }

    fn count_wait(&self, queue: &WaitQueue, since: Nanos) {
        if since != 0
            && queue.labelled.get()
            && let Some(label) = self.label(queue.place.get())
        {
            let waited = clock::now().saturating_sub(since);
            self.set(&label.waits, label.waits.get() + 1);
            self.set(&label.total_wait, label.total_wait.get().saturating_add(waited));
            self.set(&label.longest_wait, label.longest_wait.get().max(waited));
        }
    }

    /// Records who holds the key that a queue is for.
    pub fn set_holder(&self, queue: &WaitQueue, holder: Option<&'k Task>) {
        let arena = self.arena();
        let link = holder.map_or(Link::NONE, |task| arena.link(task));
        if queue.holder.get() == link {
            return;
        }
        if let Some(old) = arena.follow(&queue.holder) {
            self.reconsider_holders(queue, None);
            arena.unlink(self, &old.contested, queue, |queue| &queue.next_contested);
        }
        self.set(&queue.holder, link);
        if let Some(new) = holder {
            self.set(&queue.next_contested, new.contested.get());
            self.set(&new.contested, arena.link(queue));
            self.reconsider_holders(queue, None);
            if self.must_give_up(new) {
                self.choose(new);
            }
        }
    }

    /// Notes that some of the queue's waiters may now be able to go on.
    pub fn unsettle(&self, queue: &WaitQueue) {
        if queue.unsettled_by.get() != self.stamp {
            queue.unsettled_by.note(self.stamp);
            queue.next_unsettled.note(self.unsettled.replace(self.arena().link(queue)));
        }
    }

    /// Applies `rule` to unsettled queues until none is left. A rule leaves its own queue settled,
    /// may unsettle others, and allocates nothing, so a queue closed on the way is still readable.
    pub fn settle(&self, mut rule: impl FnMut(&'k WaitQueue)) {
        while !self.unsettled.get().is_none() {
            let queue: &WaitQueue = self.arena().at(self.unsettled.get().index());
            self.unsettled.set(queue.next_unsettled.get());
            if !queue.is_closed() {
                rule(queue);
            }
            queue.unsettled_by.note(0);
        }
    }
}
