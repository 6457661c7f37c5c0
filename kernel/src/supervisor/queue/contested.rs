//! The holders of keys that have waiters, and what those waiters lend them.
//!
//! A task may hold keys in any partition, so it keeps no list of them. Each partition has a tree of
//! its queues by holder, and the task has a bit for each partition that has some of its own.

use crate::store::arena::Arena;
use crate::store::field::Bits;
use crate::store::journal::Transaction;
use crate::store::place::{Partitions, Place};
use crate::store::records::{Loan, Reading, Request, Standing, Task, TaskId, WaitQueue};
use crate::store::tree::{Node, Order, Tree};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{Relaxed, SeqCst, fence};
use std::ops::Range;

struct ByHolder;

impl Order for ByHolder {
    type Item = WaitQueue;
    type Key = (usize, Place);

    fn node(queue: &WaitQueue) -> &Node<WaitQueue> {
        &queue.node
    }

    fn key(queue: &WaitQueue) -> Self::Key {
        (queue.holder.get().slot(), queue.place.get())
    }

    fn summarize(
        change: &Transaction<'_>,
        top: &WaitQueue,
        below: [Option<&WaitQueue>; 2],
    ) -> bool {
        let below = below.into_iter().flatten().map(|child| child.best_below.get());
        change.update(&top.best_below, below.fold(top.offer.get(), Loan::best))
    }
}

fn tree(arena: &Arena, partition: usize) -> Tree<'_, '_, ByHolder> {
    Tree::new(arena, &arena.fixed().partitions[partition].contested)
}

fn keys_of(slot: usize) -> Range<(usize, Place)> {
    (slot, Place::own(0))..(slot + 1, Place::own(0))
}

/// One of the partition's queues that name a task of this slot as holder.
pub fn first_held_by(arena: &Arena, partition: usize, slot: usize) -> Option<&WaitQueue> {
    let found = tree(arena, partition).first_from(&keys_of(slot).start);
    found.filter(|queue| queue.holder.get().slot() == slot)
}

/// The best of what those queues offer.
pub fn best_offer(arena: &Arena, partition: usize, slot: usize) -> Loan {
    let mut best = Loan::NONE;
    tree(arena, partition).cover(&keys_of(slot), |queue, with_subtree| {
        best = best.best(if with_subtree { queue.best_below.get() } else { queue.offer.get() });
    });
    best
}

fn mark(task: &Task, partition: usize) {
    task.awaited_in.word().fetch_or(Partitions::only(partition).to_bits(), Relaxed);
}

/// After a roll-back, which does not restore the holders' bits.
pub(super) fn mark_holders(section: &Section<'_>, partition: usize) {
    let tree = tree(section.arena, partition);
    for queue in std::iter::successors(tree.first(), |queue| tree.after(queue)) {
        mark(section.kernel.slot(queue.holder.get().slot()), partition);
    }
}

/// Has the task's priorities worked out again if a loan that begins or ends can change them.
pub fn consider(section: &Section<'_>, task: &Task, loan: Loan) {
    if loan.realtime > 0 || loan.priority > task.priorities.own.get() {
        section.reconsider(task.id.get());
    }
}

/// Records that nobody is known to hold the key alone.
#[inline]
pub fn clear_holder(section: &Section<'_>, queue: &WaitQueue) {
    let old = queue.holder.get();
    if old == TaskId::NONE {
        return;
    }
    let (arena, partition) = (section.arena, queue.partition());
    tree(arena, partition).remove(section, queue);
    section.set(&queue.holder, TaskId::NONE);
    let task = section.kernel.slot(old.slot());
    if first_held_by(arena, partition, old.slot()).is_none() {
        task.awaited_in.word().fetch_and(!Partitions::only(partition).to_bits(), Relaxed);
    }
    consider(section, task, queue.offer.get());
}

/// Records who holds the key that a queue is for. False if that task has just ended.
pub fn set_holder(section: &Section<'_>, queue: &WaitQueue, holder: TaskId) -> bool {
    let (kernel, partition) = (section.kernel, queue.partition());
    if queue.holder.get() == holder {
        return true;
    }
    clear_holder(section, queue);
    let task = kernel.slot(holder.slot());
    section.set(&queue.holder, holder);
    tree(section.arena, partition).insert(section, queue);
    mark(task, partition);
    // Pairs with the fences of a task that ends, begins to wait or sets its priority: it sees the
    // bit, or this sees what it has done.
    fence(SeqCst);
    consider(section, task, queue.offer.get());
    // The waiters have gained an edge. One that has yet to search will find any cycle through it.
    let will_search =
        |only: &Request| section.arena.task_of(only).standing.get() == Standing::Unsearched;
    if task.wait_scope.get().has_edges()
        && !(section.arena.length(queue) == 1
            && section.arena.first(queue).is_some_and(will_search))
    {
        kernel.poke(task);
    }
    task.id.get() == holder
}

/// The tasks that are known to hold a key. Finding readers takes a look at every task.
pub fn holders<'k>(
    kernel: &'k Kernel,
    queue: &WaitQueue,
) -> impl Iterator<Item = &'k Task> + use<'k> {
    let (place, home, serial) = (queue.place.get(), queue.home(), queue.read_as.get());
    let reads = move |task: &&Task| {
        place.home(task.member.get()) == home && kernel.reading(task, place, serial) == Reading::Yes
    };
    let readers = queue.has_readers().then(|| kernel.tasks().filter(reads));
    kernel.task(queue.holder.get()).into_iter().chain(readers.into_iter().flatten())
}

/// Call when a key's waiters have changed. Its holders are looked at only if the best has.
#[inline]
pub fn update_offer(section: &Section<'_>, queue: &WaitQueue) {
    if !queue.lends_priority() {
        return;
    }
    let (arena, old) = (section.arena, queue.offer.get());
    let realtime = arena.traits(queue).realtime();
    let offer = |best: &Request| Loan { priority: best.priority.get(), realtime };
    let new = arena.first(queue).map_or(Loan::NONE, offer);
    if section.update(&queue.offer, new) {
        if queue.holder.get() != TaskId::NONE {
            tree(arena, queue.partition()).refresh(section, queue);
        }
        holders(section.kernel, queue).for_each(|holder| consider(section, holder, old.best(new)));
    }
}
