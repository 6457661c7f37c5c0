//! A search tree of records, in which finding, adding and removing one all cost O(log n). It is a
//! treap: a parent outweighs its children, and weights look random, which keeps it shallow.

use crate::store::arena::Arena;
use crate::store::field::{Journalled, Link, Record};
use crate::store::heap::Fresh;
use crate::store::journal::Transaction;
use crate::store::random::mix;
use std::ops::Range;

const EARLIER: usize = 0;
const LATER: usize = 1;

/// A record's links in one tree.
#[repr(C)]
pub struct Node<T> {
    parent: Journalled<Link<T>>,
    children: [Journalled<Link<T>>; 2],
}

impl<T> Node<T> {
    /// Makes a new record a leaf without a parent, which spares `insert` the journal.
    #[inline]
    pub fn init(&self, fresh: Fresh) {
        fresh.init(&self.parent, Link::NONE);
        self.children.iter().for_each(|child| fresh.init(child, Link::NONE));
    }
}

/// One kind of tree: what is in it, in which order, and what each record knows of those below it.
pub trait Order {
    type Item: Record;
    type Key: Ord;

    fn node(item: &Self::Item) -> &Node<Self::Item>;

    /// It must not change while the item is in the tree.
    fn key(item: &Self::Item) -> Self::Key;

    /// Works out the item's summary of its subtree from its children's. False if that was as it is.
    fn summarize(
        change: &Transaction<'_>,
        item: &Self::Item,
        below: [Option<&Self::Item>; 2],
    ) -> bool;
}

pub struct Tree<'s, 'k, O: Order> {
    arena: &'k Arena,
    root: &'s Journalled<Link<O::Item>>,
}

impl<O: Order> Clone for Tree<'_, '_, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<O: Order> Copy for Tree<'_, '_, O> {}

impl<'s, 'k, O: Order<Item: 'k>> Tree<'s, 'k, O> {
    #[inline]
    pub fn new(arena: &'k Arena, root: &'s Journalled<Link<O::Item>>) -> Self {
        Self { arena, root }
    }

    /// The item that summarizes the whole tree.
    pub fn top(self) -> Option<&'k O::Item> {
        self.arena.follow(self.root)
    }

    fn child(self, item: &O::Item, side: usize) -> Option<&'k O::Item> {
        self.arena.follow(&O::node(item).children[side])
    }

    /// The tops of the subtrees before and after the item.
    pub fn children(self, item: &O::Item) -> [Option<&'k O::Item>; 2] {
        [self.child(item, EARLIER), self.child(item, LATER)]
    }

    fn parent(self, item: &O::Item) -> Option<&'k O::Item> {
        self.arena.follow(&O::node(item).parent)
    }

    fn link(self, item: &O::Item) -> Link<O::Item> {
        self.arena.link(item)
    }

    fn side_of(self, parent: &O::Item, child: &O::Item) -> usize {
        usize::from(O::node(parent).children[LATER].get() == self.link(child))
    }

    fn weight(self, item: &O::Item) -> u64 {
        mix(self.link(item).index() as u64)
    }

    fn outermost(self, mut item: &'k O::Item, side: usize) -> &'k O::Item {
        while let Some(child) = self.child(item, side) {
            item = child;
        }
        item
    }

    /// The nearest item above this one that lies on that side of it.
    fn ancestor(self, mut item: &'k O::Item, side: usize) -> Option<&'k O::Item> {
        loop {
            let parent = self.parent(item)?;
            if self.side_of(parent, item) != side {
                return Some(parent);
            }
            item = parent;
        }
    }

    fn neighbour(self, item: &'k O::Item, side: usize) -> Option<&'k O::Item> {
        match self.child(item, side) {
            Some(child) => Some(self.outermost(child, 1 - side)),
            None => self.ancestor(item, side),
        }
    }

    pub fn first(self) -> Option<&'k O::Item> {
        Some(self.outermost(self.top()?, EARLIER))
    }

    pub fn last(self) -> Option<&'k O::Item> {
        Some(self.outermost(self.top()?, LATER))
    }

    pub fn before(self, item: &'k O::Item) -> Option<&'k O::Item> {
        self.neighbour(item, EARLIER)
    }

    pub fn after(self, item: &'k O::Item) -> Option<&'k O::Item> {
        self.neighbour(item, LATER)
    }

    /// The items from the top towards a key. If the tree is changing, there may be no end to them.
    pub fn path_to(self, key: O::Key) -> impl Iterator<Item = &'k O::Item> {
        std::iter::successors(self.top(), move |item| {
            self.child(item, usize::from(O::key(item) < key))
        })
    }

    /// The first item whose key is not below this one.
    pub fn first_from(self, key: &O::Key) -> Option<&'k O::Item> {
        let (mut next, mut found) = (self.top(), None);
        while let Some(item) = next {
            let is_below = O::key(item) < *key;
            found = if is_below { found } else { Some(item) };
            next = self.child(item, usize::from(is_below));
        }
        found
    }

    /// The first item that `is` holds for, or the first after `start`. `has` says by an item's
    /// summary whether `is` holds for any item of its subtree.
    pub fn find(
        self,
        start: Option<&'k O::Item>,
        is: impl Fn(&O::Item) -> bool,
        has: impl Fn(&O::Item) -> bool,
    ) -> Option<&'k O::Item> {
        let within = |top: Option<&'k O::Item>| {
            let mut item = top.filter(|&top| has(top))?;
            loop {
                item = match self.child(item, EARLIER).filter(|&child| has(child)) {
                    Some(earlier) => earlier,
                    None if is(item) => return Some(item),
                    None => self.child(item, LATER)?,
                };
            }
        };
        let Some(mut passed) = start else { return within(self.top()) };
        loop {
            if let Some(found) = within(self.child(passed, LATER)) {
                return Some(found);
            }
            passed = self.ancestor(passed, LATER)?;
            if is(passed) {
                return Some(passed);
            }
        }
    }

    /// Covers the items whose keys lie in a range with O(log n) calls. `visit` gets an item, and
    /// whether it stands for its whole subtree.
    pub fn cover(self, range: &Range<O::Key>, mut visit: impl FnMut(&'k O::Item, bool)) {
        let mut next = self.top();
        while let Some(item) = next.filter(|item| !range.contains(&O::key(item))) {
            next = self.child(item, usize::from(O::key(item) < range.start));
        }
        let Some(fork) = next else { return };
        visit(fork, false);
        for outward in [EARLIER, LATER] {
            let mut next = self.child(fork, outward);
            while let Some(item) = next {
                let is_inside = range.contains(&O::key(item));
                if is_inside {
                    visit(item, false);
                    self.child(item, 1 - outward).inspect(|inner| visit(inner, true));
                }
                next = self.child(item, if is_inside { outward } else { 1 - outward });
            }
        }
    }

    fn hang(
        self,
        change: &Transaction<'_>,
        field: &Journalled<Link<O::Item>>,
        parent: Link<O::Item>,
        child: Option<&O::Item>,
    ) {
        change.set(field, child.map_or(Link::NONE, |child| self.link(child)));
        if let Some(child) = child {
            change.update(&O::node(child).parent, parent);
        }
    }

    /// Hangs `new` where `old` hangs.
    fn replace(self, change: &Transaction<'_>, old: &O::Item, new: Option<&O::Item>) {
        let field = match self.parent(old) {
            Some(parent) => &O::node(parent).children[self.side_of(parent, old)],
            None => self.root,
        };
        self.hang(change, field, O::node(old).parent.get(), new);
    }

    /// Lifts `child` above `parent`, keeping the order.
    fn rotate(self, change: &Transaction<'_>, parent: &O::Item, child: &O::Item) {
        let side = self.side_of(parent, child);
        self.replace(change, parent, Some(child));
        self.hang(
            change,
            &O::node(parent).children[side],
            self.link(parent),
            self.child(child, 1 - side),
        );
        self.hang(change, &O::node(child).children[1 - side], self.link(child), Some(parent));
        O::summarize(change, parent, self.children(parent));
        O::summarize(change, child, self.children(child));
    }

    /// Call when something that the item adds to its summary has changed.
    pub fn refresh(self, change: &Transaction<'_>, item: &O::Item) {
        let mut next = Some(item);
        while let Some(item) = next.filter(|item| O::summarize(change, item, self.children(item))) {
            next = self.parent(item);
        }
    }

    pub fn insert(self, change: &Transaction<'_>, item: &O::Item) {
        let key = O::key(item);
        O::node(item).children.iter().for_each(|child| _ = change.update(child, Link::NONE));
        O::summarize(change, item, [None, None]);
        let (mut field, mut parent) = (self.root, Link::NONE);
        while let Some(above) = self.arena.follow(field) {
            parent = field.get();
            field = &O::node(above).children[usize::from(key > O::key(above))];
        }
        self.hang(change, field, parent, Some(item));
        while let Some(parent) = self.parent(item) {
            if self.weight(parent) >= self.weight(item) {
                return self.refresh(change, parent);
            }
            self.rotate(change, parent, item);
        }
    }

    pub fn remove(self, change: &Transaction<'_>, item: &O::Item) {
        while let [Some(earlier), Some(later)] = self.children(item) {
            self.rotate(
                change,
                item,
                std::cmp::max_by_key(earlier, later, |&child| self.weight(child)),
            );
        }
        let [earlier, later] = self.children(item);
        self.replace(change, item, earlier.or(later));
        if let Some(parent) = self.parent(item) {
            self.refresh(change, parent);
        }
    }
}
