//! The order inside a wait queue: by priority, then by arrival. It is a treap that counts its
//! nodes, so the first, the next and the n-th waiter all cost O(log n), whatever the discipline.

use super::queue::{Request, WaitQueue};
use super::random::mix;
use super::record::{Field, Link};
use super::section::Section;

const EARLIER: usize = 0;
const LATER: usize = 1;

#[repr(C)]
pub struct Node {
    parent: Field<Link<Request>>,
    children: [Field<Link<Request>>; 2],
    /// The requests in this subtree.
    size: Field<usize>,
    pub priority: Field<i32>,
    pub arrival: Field<u64>,
}

impl Node {
    pub(super) fn turn(&self) -> (std::cmp::Reverse<i32>, u64) {
        (std::cmp::Reverse(self.priority.get()), self.arrival.get())
    }

    /// A parent outweighs its children. Weights look random, which keeps the tree shallow.
    fn weight(&self) -> u64 {
        mix(self.arrival.get())
    }
}

impl<'k> Section<'k> {
    fn child(&self, request: &Request, side: usize) -> Option<&'k Request> {
        self.arena().follow(&request.node.children[side])
    }

    fn parent(&self, request: &Request) -> Option<&'k Request> {
        self.arena().follow(&request.node.parent)
    }

    fn side_of(&self, parent: &Request, child: &Request) -> usize {
        usize::from(parent.node.children[LATER].get() == self.arena().link(child))
    }

    fn size(&self, subtree: &Field<Link<Request>>) -> usize {
        self.arena().follow(subtree).map_or(0, |request| request.node.size.get())
    }

    pub fn length(&self, queue: &WaitQueue) -> usize {
        self.size(&queue.root)
    }

    fn outermost(&self, mut request: &'k Request, side: usize) -> &'k Request {
        while let Some(child) = self.child(request, side) {
            request = child;
        }
        request
    }

    fn neighbour(&self, mut request: &'k Request, side: usize) -> Option<&'k Request> {
        if let Some(child) = self.child(request, side) {
            return Some(self.outermost(child, 1 - side));
        }
        loop {
            let parent = self.parent(request)?;
            if self.side_of(parent, request) != side {
                return Some(parent);
            }
            request = parent;
        }
    }

    pub fn first(&self, queue: &WaitQueue) -> Option<&'k Request> {
        Some(self.outermost(self.arena().follow(&queue.root)?, EARLIER))
    }

    pub fn last(&self, queue: &WaitQueue) -> Option<&'k Request> {
        Some(self.outermost(self.arena().follow(&queue.root)?, LATER))
    }

    pub fn after(&self, request: &'k Request) -> Option<&'k Request> {
        self.neighbour(request, LATER)
    }

    /// The queue from first to last. The current request may be removed on the way.
    pub fn in_order(&self, queue: &WaitQueue) -> impl Iterator<Item = &'k Request> + use<'_, 'k> {
        std::iter::successors(self.first(queue), |request| self.after(request))
    }

    /// The requests ahead of this one, nearest first.
    pub fn ahead_of(&self, request: &'k Request) -> impl Iterator<Item = &'k Request> {
        let before = |request: &&'k Request| self.neighbour(request, EARLIER);
        std::iter::successors(before(&request), before)
    }

    /// A request drawn evenly from the queue.
    pub fn at_random(&self, queue: &WaitQueue) -> Option<&'k Request> {
        let mut request = self.arena().follow(&queue.root)?;
        let mut index = self.draw(self.length(queue));
        loop {
            let earlier = self.size(&request.node.children[EARLIER]);
            if index == earlier {
                return Some(request);
            }
            request = self.child(request, usize::from(index > earlier))?;
            if index > earlier {
                index -= earlier + 1;
            }
        }
    }

    /// Hangs `new` where `old` hangs.
    fn replace(&self, queue: &WaitQueue, old: &Request, new: Option<&Request>) {
        let field = match self.parent(old) {
            Some(parent) => &parent.node.children[self.side_of(parent, old)],
            None => &queue.root,
        };
        self.hang(field, old.node.parent.get(), new);
    }

    fn hang(&self, field: &Field<Link<Request>>, parent: Link<Request>, child: Option<&Request>) {
        self.set(field, child.map_or(Link::NONE, |child| self.arena().link(child)));
        if let Some(child) = child {
            self.set(&child.node.parent, parent);
        }
    }

    /// Lifts `child` above `parent`, keeping the order.
    fn rotate(&self, queue: &WaitQueue, parent: &Request, child: &Request) {
        let (arena, side) = (self.arena(), self.side_of(parent, child));
        self.replace(queue, parent, Some(child));
        self.hang(&parent.node.children[side], arena.link(parent), self.child(child, 1 - side));
        self.hang(&child.node.children[1 - side], arena.link(child), Some(parent));
        self.set(&child.node.size, parent.node.size.get());
        let [earlier, later] = &parent.node.children;
        self.set(&parent.node.size, self.size(earlier) + self.size(later) + 1);
    }

    pub(super) fn insert(&self, queue: &WaitQueue, request: &Request, priority: i32, arrival: u64) {
        let node = &request.node;
        self.set(&node.priority, priority);
        self.set(&node.arrival, arrival);
        self.set(&node.size, 1);
        self.set(&node.children[EARLIER], Link::NONE);
        self.set(&node.children[LATER], Link::NONE);
        let (mut field, mut parent) = (&queue.root, Link::NONE);
        while let Some(above) = self.arena().follow(field) {
            self.set(&above.node.size, above.node.size.get() + 1);
            parent = field.get();
            field = &above.node.children[usize::from(node.turn() > above.node.turn())];
        }
        self.hang(field, parent, Some(request));
        while let Some(parent) = self.parent(request).filter(|up| up.node.weight() < node.weight())
        {
            self.rotate(queue, parent, request);
        }
    }

    pub(super) fn remove(&self, queue: &WaitQueue, request: &Request) {
        let only_child = loop {
            match (self.child(request, EARLIER), self.child(request, LATER)) {
                (Some(earlier), Some(later)) => {
                    let heavier = std::cmp::max_by_key(earlier, later, |child| child.node.weight());
                    self.rotate(queue, request, heavier);
                }
                (earlier, later) => break earlier.or(later),
            }
        };
        self.replace(queue, request, only_child);
        for above in std::iter::successors(self.parent(request), |above| self.parent(above)) {
            self.set(&above.node.size, above.node.size.get() - 1);
        }
    }
}
