//! The order of the places in a queue: by priority, then by arrival.

use crate::store::arena::Arena;
use crate::store::heap::Fresh;
use crate::store::journal::Transaction;
use crate::store::records::{Request, Task, Traits, Turn, WaitQueue};
use crate::store::tree::{Node, Order, Tree};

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

    fn summarize(
        change: &Transaction<'_>,
        request: &Request,
        below: [Option<&Request>; 2],
    ) -> bool {
        let (mut size, mut traits) = (1, request.traits.get().completed());
        for child in below.into_iter().flatten() {
            size += child.size.get();
            traits = traits.merged(child.traits_below.get());
        }
        change.update(&request.size, size) | change.update(&request.traits_below, traits)
    }
}

impl<'k> Arena {
    #[inline]
    pub fn turns<'s>(&'k self, queue: &'s WaitQueue) -> Tree<'s, 'k, ByTurn> {
        Tree::new(self, &queue.root)
    }

    #[inline]
    pub fn task_of(&'k self, request: &Request) -> &'k Task {
        self.at(request.task.get().index())
    }

    #[inline]
    pub fn queue_of(&'k self, request: &Request) -> &'k WaitQueue {
        self.at(request.queue.get().index())
    }

    pub fn requests(&'k self, task: &Task) -> impl Iterator<Item = &'k Request> + Clone + use<'k> {
        self.list(&task.requests, |request| &request.sibling)
    }

    /// The rest of the same task's requests: those after this one, and then those before it.
    pub fn other_requests(
        &'k self,
        request: &'k Request,
    ) -> impl Iterator<Item = &'k Request> + Clone {
        let after = self.list(&request.sibling, |request| &request.sibling);
        let before = self.requests(self.task_of(request));
        after.chain(before.take_while(move |&other| !std::ptr::eq(other, request)))
    }

    /// Whether the task waits in several queues at once.
    pub fn waits_for_list(&'k self, task: &Task) -> bool {
        self.requests(task).nth(1).is_some()
    }

    pub fn length(&'k self, queue: &WaitQueue) -> usize {
        self.turns(queue).top().map_or(0, |top| top.size.get())
    }

    /// The traits of all the queue's requests together.
    pub fn traits(&'k self, queue: &WaitQueue) -> Traits {
        self.turns(queue).top().map_or(Traits::NONE, |top| top.traits_below.get())
    }

    pub fn first(&'k self, queue: &WaitQueue) -> Option<&'k Request> {
        self.turns(queue).first()
    }

    pub fn last(&'k self, queue: &WaitQueue) -> Option<&'k Request> {
        self.turns(queue).last()
    }

    pub fn first_with(&'k self, queue: &WaitQueue, flag: Traits) -> Option<&'k Request> {
        let has = |top: &Request| top.traits_below.get().has(flag);
        self.turns(queue).find(None, |request| request.is(flag), has)
    }

    /// The same, from this request on.
    pub fn first_with_from(&'k self, start: &'k Request, flag: Traits) -> Option<&'k Request> {
        let has = |top: &Request| top.traits_below.get().has(flag);
        let later =
            || self.turns(self.queue_of(start)).find(Some(start), |request| request.is(flag), has);
        Some(start).filter(|start| start.is(flag)).or_else(later)
    }

    pub fn before(&'k self, request: &'k Request) -> Option<&'k Request> {
        self.turns(self.queue_of(request)).before(request)
    }

    pub fn after(&'k self, request: &'k Request) -> Option<&'k Request> {
        self.turns(self.queue_of(request)).after(request)
    }

    /// The queue from first to last. The current request may be removed on the way.
    pub fn in_order(&'k self, queue: &WaitQueue) -> impl Iterator<Item = &'k Request> + use<'k> {
        std::iter::successors(self.first(queue), |request| self.after(request))
    }

    /// A request drawn evenly from the queue.
    pub fn at_random(&'k self, queue: &WaitQueue) -> Option<&'k Request> {
        let turns = self.turns(queue);
        let (mut request, mut index) = (turns.top()?, self.header().draw(self.length(queue)));
        loop {
            let [earlier, later] = turns.children(request);
            match index.checked_sub(earlier.map_or(0, |earlier| earlier.size.get())) {
                None => request = earlier?,
                Some(0) => return Some(request),
                Some(past) => (request, index) = (later?, past - 1),
            }
        }
    }
}

/// Puts a new request into its queue's order.
#[inline]
pub fn give_first_turn(
    change: &Transaction<'_>,
    request: &Request,
    fresh: Fresh,
    turn: Turn,
    traits: Traits,
) {
    fresh.init(&request.priority, turn.priority.0);
    fresh.init(&request.arrival, turn.arrival);
    fresh.init(&request.traits, traits);
    fresh.init(&request.size, 1);
    fresh.init(&request.traits_below, traits.completed());
    request.node.init(fresh);
    change.arena.turns(change.arena.queue_of(request)).insert(change, request);
}

pub fn change_turn(change: &Transaction<'_>, request: &Request, turn: Turn) {
    let turns = change.arena.turns(change.arena.queue_of(request));
    turns.remove(change, request);
    change.set(&request.priority, turn.priority.0);
    change.set(&request.arrival, turn.arrival);
    turns.insert(change, request);
}

pub fn change_traits(
    change: &Transaction<'_>,
    request: &Request,
    to: impl FnOnce(Traits) -> Traits,
) {
    if change.update(&request.traits, to(request.traits.get())) {
        change.arena.turns(change.arena.queue_of(request)).refresh(change, request);
    }
}
