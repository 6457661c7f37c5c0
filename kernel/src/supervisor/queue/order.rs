//! A task's place in a queue, and the order of such places: by priority, then by arrival.

use crate::store::field::{Field, Link, Record, word_bits};
use crate::store::tree::{Node, Order, Tree};
use crate::supervisor::queue::membership::{Mode, WaitQueue};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::Task;
use std::cmp::Reverse;

/// What a queue can be searched for in O(log n): some flags, and above them a real-time priority.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Traits(u64);
word_bits!(Traits);

impl Traits {
    pub const NONE: Self = Self(0);
    /// It is for a key or a resource, alone.
    pub const EXCLUSIVE: Self = Self(1);
    /// The task has the resource.
    pub const HELD: Self = Self(1 << 1);
    /// It waits for the resource's holders only, and not for the waiters ahead.
    pub const PASSING: Self = Self(1 << 2);
    /// Of a list's requests, the one that was last found to be in the way.
    pub const WATCHED: Self = Self(1 << 3);
    /// `WATCHED` and `PASSING`.
    pub const WATCHED_PASSER: Self = Self(1 << 4);
    /// The same, and not `EXCLUSIVE`.
    pub const WATCHED_SHARED_PASSER: Self = Self(1 << 5);
    const FLAGS: u64 = 0xff;

    pub fn of(mode: Mode) -> Self {
        if mode == Mode::Exclusive { Self::EXCLUSIVE } else { Self::NONE }
    }

    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    pub fn with(self, flag: Self) -> Self {
        Self(self.0 | flag.0)
    }

    pub fn without(self, flag: Self) -> Self {
        Self(self.0 & !flag.0)
    }

    /// The real-time priority that the waiter lends.
    pub fn realtime(self) -> i32 {
        (self.0 >> 8) as i32
    }

    pub fn lending(self, realtime: i32) -> Self {
        Self(self.0 & Self::FLAGS | (realtime.max(0) as u64) << 8)
    }

    /// With the flags that follow from the others.
    fn completed(self) -> Self {
        match self.has(Self::WATCHED) && self.has(Self::PASSING) {
            false => self,
            true if self.has(Self::EXCLUSIVE) => self.with(Self::WATCHED_PASSER),
            true => self.with(Self::WATCHED_PASSER).with(Self::WATCHED_SHARED_PASSER),
        }
    }

    fn merged(self, other: Self) -> Self {
        Self(self.0.max(other.0) | (self.0 | other.0) & Self::FLAGS)
    }
}

/// Where a request stands in its queue. The least comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    pub priority: Reverse<i32>,
    pub arrival: u64,
}

#[repr(C)]
pub struct Request {
    /// The same task's place in another queue.
    pub sibling: Field<Link<Request>>,
    pub task: Field<Link<Task>>,
    pub queue: Field<Link<WaitQueue>>,
    /// A semaphore step's delta and bound.
    pub wants: [Field<i64>; 2],
    node: Node<Request>,
    pub priority: Field<i32>,
    arrival: Field<u64>,
    pub traits: Field<Traits>,
    /// The number of requests in its subtree, and their traits.
    size: Field<usize>,
    traits_below: Field<Traits>,
    /// The other way from `sibling`, among held resources.
    pub previous: Field<Link<Request>>,
    /// The stamp of the last walk to pass it.
    pub seen_by: Field<u64>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Request {}
const _: () = assert!(Request::WORDS <= 16);

impl Request {
    pub fn is(&self, flag: Traits) -> bool {
        self.traits.get().completed().has(flag)
    }

    pub fn mode(&self) -> Mode {
        if self.is(Traits::EXCLUSIVE) { Mode::Exclusive } else { Mode::Shared }
    }

    pub fn turn(&self) -> Turn {
        Turn { priority: Reverse(self.priority.get()), arrival: self.arrival.get() }
    }
}

pub struct ByTurn;

impl Order for ByTurn {
    type Item = Request;
    type Key = Turn;

    fn node(request: &Request) -> &Node<Request> {
        &request.node
    }

    fn key(request: &Request) -> Turn {
        request.turn()
    }

    fn summarize(section: &Section<'_>, request: &Request, below: [Option<&Request>; 2]) -> bool {
        let (mut size, mut traits) = (1, request.traits.get().completed());
        for child in below.into_iter().flatten() {
            size += child.size.get();
            traits = traits.merged(child.traits_below.get());
        }
        section.update(&request.size, size) | section.update(&request.traits_below, traits)
    }
}

impl<'k> Section<'k> {
    pub fn turns<'s>(&'s self, queue: &'s WaitQueue) -> Tree<'s, 'k, ByTurn> {
        Tree::new(self, &queue.root)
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

    /// The rest of the same task's requests: those after this one, and then those before it.
    pub fn other_requests(
        &self,
        request: &'k Request,
    ) -> impl Iterator<Item = &'k Request> + Clone {
        let after = self.arena().list(&request.sibling, |request| &request.sibling);
        let before = self.requests(self.task_of(request));
        after.chain(before.take_while(move |&other| !std::ptr::eq(other, request)))
    }

    /// Whether the task waits in several queues at once.
    pub fn waits_for_list(&self, task: &Task) -> bool {
        self.requests(task).nth(1).is_some()
    }

    pub fn length(&self, queue: &WaitQueue) -> usize {
        self.turns(queue).top().map_or(0, |top| top.size.get())
    }

    /// The traits of all the queue's requests together.
    pub fn traits(&self, queue: &WaitQueue) -> Traits {
        self.turns(queue).top().map_or(Traits::NONE, |top| top.traits_below.get())
    }

    pub fn first(&self, queue: &WaitQueue) -> Option<&'k Request> {
        self.turns(queue).first()
    }

    pub fn last(&self, queue: &WaitQueue) -> Option<&'k Request> {
        self.turns(queue).last()
    }

    pub fn first_with(&self, queue: &WaitQueue, flag: Traits) -> Option<&'k Request> {
        let has = |top: &Request| top.traits_below.get().has(flag);
        self.turns(queue).find(None, |request| request.is(flag), has)
    }

    pub fn before(&self, request: &'k Request) -> Option<&'k Request> {
        self.turns(self.queue_of(request)).before(request)
    }

    pub fn after(&self, request: &'k Request) -> Option<&'k Request> {
        self.turns(self.queue_of(request)).after(request)
    }

    /// The queue from first to last. The current request may be removed on the way.
    pub fn in_order(&self, queue: &WaitQueue) -> impl Iterator<Item = &'k Request> + use<'_, 'k> {
        std::iter::successors(self.first(queue), |request| self.after(request))
    }

    /// A request drawn evenly from the queue.
    pub fn at_random(&self, queue: &WaitQueue) -> Option<&'k Request> {
        let turns = self.turns(queue);
        let (mut request, mut index) = (turns.top()?, self.draw(self.length(queue)));
        loop {
            let [earlier, later] = turns.children(request);
            match index.checked_sub(earlier.map_or(0, |earlier| earlier.size.get())) {
                None => request = earlier?,
                Some(0) => return Some(request),
                Some(past) => (request, index) = (later?, past - 1),
            }
        }
    }

    /// Puts a request that is in no queue's order into its queue's.
    pub fn give_turn(&self, request: &Request, turn: Turn) {
        self.set(&request.priority, turn.priority.0);
        self.set(&request.arrival, turn.arrival);
        self.turns(self.queue_of(request)).insert(request);
    }

    pub fn change_turn(&self, request: &Request, turn: Turn) {
        self.turns(self.queue_of(request)).remove(request);
        self.give_turn(request, turn);
    }

    pub fn change_traits(&self, request: &Request, change: impl FnOnce(Traits) -> Traits) {
        if self.update(&request.traits, change(request.traits.get())) {
            self.turns(self.queue_of(request)).refresh(request);
        }
    }
}
