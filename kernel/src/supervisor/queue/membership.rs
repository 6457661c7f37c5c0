//! Wait queues, the same for every service. A queue exists while someone waits in it, and is found
//! by its object's place, so an object needs no room for it and cannot hold a stale link.

use crate::error::Result;
use crate::store::field::{Bits, Field, Link, Record, enum_bits, word_bits};
use crate::store::text::{Text, TextWords};
use crate::supervisor::graph::inheritance::LendingQueue;
use crate::supervisor::graph::search::Standing;
use crate::supervisor::queue::order::{Request, Traits, Turn};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::steps::{Step, StepQueue};
use crate::supervisor::task::holds::ReaderLink;
use crate::supervisor::task::kernel::Place;
use crate::supervisor::task::table::{Outcome, Task};
use crate::system::clock::{self, Nanos};
use std::cmp::Reverse;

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
    /// A resource of ENQ and DEQ.
    Resource,
}
enum_bits!(Service: Key, Semaphore, Condition, Ecb, Resource);

/// What a queue is for.
#[derive(Clone, Copy)]
pub struct Object {
    pub service: Service,
    pub place: Place,
    pub discipline: Queue,
    pub labelled: bool,
}

/// What stays the same for as long as a queue lasts.
#[derive(Clone, Copy)]
struct Kind(u64);
word_bits!(Kind);

impl Kind {
    fn new(object: Object, home: u32) -> Self {
        let (discipline, labelled) = (object.discipline.to_bits(), object.labelled.to_bits());
        Self(object.service.to_bits() | discipline << 8 | labelled << 16 | u64::from(home) << 32)
    }

    fn byte<T: Bits>(self, index: u32) -> T {
        T::from_bits(self.0 >> (8 * index) & 0xff)
    }
}

#[repr(C)]
pub struct WaitQueue {
    next: Field<Link<WaitQueue>>,
    pub place: Field<Place>,
    kind: Field<Kind>,
    /// A resource's name; or in a shared kernel, that of an object in one process's own memory.
    pub title: Field<Link<Text>>,
    pub root: Field<Link<Request>>,
    arrivals: Field<u64>,
    /// The task that holds a key alone. It is exact while the key is frozen, and none otherwise.
    pub holder: Field<Link<Task>>,
    pub next_contested: Field<Link<WaitQueue>>,
    previous_contested: Field<Link<WaitQueue>>,
    /// The key's serial while readers hold it, and otherwise 0.
    pub read_as: Field<u32>,
    /// When an ANY key last went straight to its first waiter.
    pub last_served: Field<Nanos>,
    /// The stamp of the last search to list its waiting readers, and those that it has yet to visit.
    pub seen_by: Field<u64>,
    pub waiting_readers: Field<ReaderLink>,
    unsettled_by: Field<u64>,
    next_unsettled: Field<Link<WaitQueue>>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for WaitQueue {}
const _: () = assert!(WaitQueue::WORDS <= 16);

impl WaitQueue {
    pub fn service(&self) -> Service {
        self.kind.get().byte(0)
    }

    pub fn discipline(&self) -> Queue {
        self.kind.get().byte(1)
    }

    pub fn is_labelled(&self) -> bool {
        self.kind.get().byte(2)
    }

    /// The member whose object it is for; 0 if that is common.
    pub fn home(&self) -> u32 {
        (self.kind.get().0 >> 32) as u32
    }

    pub fn has_readers(&self) -> bool {
        self.read_as.get() != 0
    }

    /// True only of a queue that this section has just closed.
    pub fn is_closed(&self) -> bool {
        self.root.get().is_none()
    }
}

/// The size of a queue's block, with what its service keeps after the common part.
fn queue_words(service: Service, discipline: Queue) -> usize {
    match (service, discipline) {
        (Service::Semaphore, _) => StepQueue::WORDS,
        (Service::Key, Queue::Priority) => LendingQueue::WORDS,
        _ => WaitQueue::WORDS,
    }
}

fn request_words(service: Service) -> usize {
    if service == Service::Semaphore { Step::WORDS } else { Request::WORDS }
}

impl<'k> Section<'k> {
    fn queue_chain(&self, service: Service, place: Place, home: u32) -> &'k Field<Link<WaitQueue>> {
        let layout = &self.arena().layout;
        let (table, buckets) = match service {
            Service::Resource => (layout.resource_table(), layout.resource_buckets),
            _ => (layout.queue_table(), layout.queue_buckets),
        };
        self.arena().bucket(table, buckets, place.to_bits() ^ u64::from(home) << 40)
    }

    /// The queues for what `member` knows by this place. Only resources can have several.
    pub fn queues_at(
        &self,
        service: Service,
        place: Place,
        member: u32,
    ) -> impl Iterator<Item = &'k WaitQueue> + use<'k> {
        let home = place.home(member);
        let chain = self.arena().list(self.queue_chain(service, place, home), |queue| &queue.next);
        chain.filter(move |queue| queue.place.get() == place && queue.home() == home)
    }

    /// The queue of one of this process's keys, semaphores or condition variables.
    pub fn queue(&self, place: Place) -> Option<&'k WaitQueue> {
        self.queues_at(Service::Key, place, self.kernel.member()).next()
    }

    /// The queue of a key that `task` knows by this place.
    pub fn queue_for(&self, task: &Task, place: Place) -> Option<&'k WaitQueue> {
        self.queues_at(Service::Key, place, task.member.get()).next()
    }

    /// Has the queue's first waiter come in and settle it, by its own service's rule.
    pub fn nudge_first(&self, queue: &WaitQueue) {
        if let Some(first) = self.first_waiter(queue) {
            self.nudge(self.task_of(first));
        }
    }

    pub fn waiters(&self, place: Place) -> usize {
        self.queue(place).map_or(0, |queue| self.length(queue))
    }

    fn open_queue(&self, object: Object, title: Option<TextWords<'_>>) -> Result<&'k WaitQueue> {
        let (arena, home) = (self.arena(), object.place.home(self.kernel.member()));
        let title = match title {
            Some(title) => arena.new_text(self, title)?,
            None if object.labelled => self.publish_label(object.place)?,
            None => Link::NONE,
        };
        let words = queue_words(object.service, object.discipline);
        let block = arena.allocate(self, words).inspect_err(|_| arena.free_text(self, title))?;
        let (queue, chain): (&WaitQueue, _) =
            (arena.at(block), self.queue_chain(object.service, object.place, home));
        // Only the first word of a free block matters, so a roll-back need not restore the rest.
        self.set(&queue.next, chain.get());
        queue.place.store_relaxed(object.place);
        queue.kind.store_relaxed(Kind::new(object, home));
        queue.title.store_relaxed(title);
        queue.root.store_relaxed(Link::NONE);
        queue.holder.store_relaxed(Link::NONE);
        queue.read_as.store_relaxed(0);
        for word in [&queue.arrivals, &queue.last_served, &queue.seen_by, &queue.unsettled_by] {
            word.store_relaxed(0);
        }
        if object.service == Service::Semaphore {
            self.open_index(queue);
        }
        self.open_offer(queue);
        self.set(chain, Link::at(block));
        Ok(queue)
    }

    fn close_queue(&self, queue: &WaitQueue) {
        let (arena, chain) =
            (self.arena(), self.queue_chain(queue.service(), queue.place.get(), queue.home()));
        self.update_offer(queue);
        self.set_holder(queue, None);
        arena.free_text(self, queue.title.get());
        arena.unlink(self, chain, queue, |queue| &queue.next);
        let words = queue_words(queue.service(), queue.discipline());
        arena.free(self, arena.link(queue).index(), words);
    }

    /// Gives `task` its place in the object's queue.
    pub fn enqueue(&self, task: &Task, object: Object, traits: Traits) -> Result<&'k Request> {
        self.join_queue(task, object, self.queue(object.place), None, traits)
    }

    /// As `enqueue`, given the queue if there is one, and the title to give it if there is not. No
    /// block may have been freed since the last commit.
    pub fn join_queue(
        &self,
        task: &Task,
        object: Object,
        queue: Option<&'k WaitQueue>,
        title: Option<TextWords<'_>>,
        traits: Traits,
    ) -> Result<&'k Request> {
        let (arena, words) = (self.arena(), request_words(object.service));
        let block = arena.allocate(self, words)?;
        let queue = queue.map_or_else(|| self.open_queue(object, title), Ok);
        let queue = queue.inspect_err(|_| arena.free(self, block, words))?;
        let request: &Request = arena.at(block);
        self.set(&request.sibling, task.requests.get());
        request.task.store_relaxed(arena.link(task));
        request.queue.store_relaxed(arena.link(queue));
        request.traits.store_relaxed(traits.lending(task.priorities.lendable_in(queue)));
        request.seen_by.store_relaxed(0);
        self.set(&task.requests, Link::at(block));
        self.set(&task.outcome, Outcome::Open);
        let turn = if traits.has(Traits::HELD) {
            self.holder_turn(task)
        } else {
            self.arrive(task, queue)
        };
        self.give_turn(request, turn);
        Ok(request)
    }

    fn arrive(&self, task: &Task, queue: &WaitQueue) -> Turn {
        let arrival = queue.arrivals.get();
        self.set(&queue.arrivals, arrival + 1);
        let by_priority = queue.discipline() == Queue::Priority;
        let priority = if by_priority { task.priorities.effective.get() } else { 0 };
        Turn { priority: Reverse(priority), arrival }
    }

    /// Frees a request that is on none of its task's lists, and commits. Its queue closes, or needs
    /// settling.
    pub fn dequeue(&self, request: &Request) {
        let (arena, queue) = (self.arena(), self.queue_of(request));
        let follower = self.as_step(request).and_then(|step| self.unindex_step(step));
        self.turns(queue).remove(request);
        arena.free(self, arena.link(request).index(), request_words(queue.service()));
        if queue.is_closed() {
            self.close_queue(queue);
        } else {
            self.unsettle(queue);
        }
        self.commit();
        follower.inspect(|follower| self.make_ready(follower));
    }

    /// Ends a task's wait, and takes it out of all its queues. It commits as it goes, the outcome
    /// first, so recovery can finish it.
    pub fn conclude(&self, task: &Task, outcome: Outcome) {
        self.set(&task.outcome, outcome);
        self.set(&task.vertex.standing, Standing::Searched);
        for request in self.requests(task) {
            self.count_wait(self.queue_of(request), task.since.get());
            self.set(&task.requests, request.sibling.get());
            self.dequeue(request);
        }
        self.set(&task.since, 0);
    }

    /// As `conclude`, and tells the task.
    pub fn grant(&self, task: &Task, outcome: Outcome) {
        self.conclude(task, outcome);
        self.nudge(task);
    }

    fn count_wait(&self, queue: &WaitQueue, since: Nanos) {
        if since != 0
            && queue.is_labelled()
            && self.kernel.reaches(queue.place.get(), queue.home())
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
            let previous = arena.follow(&queue.previous_contested);
            let before = previous.map_or(&old.contested, |previous| &previous.next_contested);
            self.set(before, queue.next_contested.get());
            if let Some(next) = arena.follow(&queue.next_contested) {
                self.set(&next.previous_contested, queue.previous_contested.get());
            }
            self.end_loan(queue, old);
        }
        self.set(&queue.holder, link);
        if let Some(new) = holder {
            if let Some(next) = arena.follow(&new.contested) {
                self.set(&next.previous_contested, arena.link(queue));
            }
            self.set(&queue.previous_contested, Link::NONE);
            self.set(&queue.next_contested, new.contested.get());
            self.set(&new.contested, arena.link(queue));
            self.begin_loan(queue, new);
            if self.must_give_up(new) {
                self.ask_to_search(new);
            }
        }
    }

    /// Notes that some of the queue's waiters may now be able to go on.
    pub fn unsettle(&self, queue: &WaitQueue) {
        if queue.unsettled_by.get() != self.stamp {
            queue.unsettled_by.store_relaxed(self.stamp);
            queue.next_unsettled.store_relaxed(self.unsettled.replace(self.arena().link(queue)));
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
            queue.unsettled_by.store_relaxed(0);
        }
    }
}
