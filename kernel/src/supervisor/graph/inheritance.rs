//! Priority inheritance. The holder of a PRIORITY key stands in other queues at its best waiter's
//! priority, and Linux runs it at its best real-time waiter's.

use crate::store::field::{Bits, Field, Link, Record};
use crate::store::tree::{Node, Order, Tree};
use crate::supervisor::queue::membership::{Queue, Service, WaitQueue};
use crate::supervisor::queue::order::{Request, Turn};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::Task;
use crate::system::atomic::{SeqCst, fence};
use crate::system::scheduler::{self, Scheduling};
use crate::system::thread;
use std::cmp::Reverse;

impl Bits for Option<Scheduling> {
    fn from_bits(bits: u64) -> Self {
        (bits != 0)
            .then_some(Scheduling { policy: (bits >> 32) as i32, priority: (bits as i32) >> 1 })
    }
    fn to_bits(self) -> u64 {
        self.map_or(0, |own| (own.policy as u64) << 32 | (own.priority as u64) << 1 | 1)
    }
}

/// The best priorities among some waiters.
#[derive(Clone, Copy)]
struct Loan {
    priority: i32,
    realtime: i32,
}

impl Loan {
    const NONE: Self = Self { priority: i32::MIN, realtime: 0 };

    fn best(self, other: Self) -> Self {
        let priority = self.priority.max(other.priority);
        Self { priority, realtime: self.realtime.max(other.realtime) }
    }
}

impl Bits for Loan {
    fn from_bits(bits: u64) -> Self {
        Self { priority: bits as i32, realtime: (bits >> 32) as i32 }
    }
    fn to_bits(self) -> u64 {
        u64::from(self.priority.cast_unsigned()) | u64::from(self.realtime.cast_unsigned()) << 32
    }
}

/// A PRIORITY key's queue.
#[repr(C)]
pub struct LendingQueue {
    queue: WaitQueue,
    /// What it lends to the key's holders.
    offer: Field<Loan>,
    /// Its place among the queues that lend to the task that holds the key alone.
    node: Node<LendingQueue>,
    best_below: Field<Loan>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for LendingQueue {}

struct Lenders;

impl Order for Lenders {
    type Item = LendingQueue;
    type Key = *const LendingQueue;

    fn node(lender: &LendingQueue) -> &Node<LendingQueue> {
        &lender.node
    }

    fn key(lender: &LendingQueue) -> Self::Key {
        lender
    }

    fn summarize(
        section: &Section<'_>,
        top: &LendingQueue,
        below: [Option<&LendingQueue>; 2],
    ) -> bool {
        let below = below.into_iter().flatten().map(|child| child.best_below.get());
        section.update(&top.best_below, below.fold(top.offer.get(), Loan::best))
    }
}

#[repr(C)]
pub struct Priorities {
    /// What the task set for itself.
    pub own: Field<i32>,
    /// That, or its best waiter's.
    pub effective: Field<i32>,
    /// Its own real-time priority, when it last waited for a PRIORITY key.
    realtime: Field<i32>,
    /// Its best waiter's real-time priority.
    borrowed: Field<i32>,
    /// How Linux scheduled it before it was raised.
    before_loan: Field<Option<Scheduling>>,
    /// The queues of the PRIORITY keys that it holds alone.
    lenders: Field<Link<LendingQueue>>,
    reconsidered_by: Field<u64>,
    next_to_reconsider: Field<Link<Task>>,
}

impl Priorities {
    pub fn reset(&self, section: &Section<'_>) {
        for priority in [&self.own, &self.effective, &self.realtime, &self.borrowed] {
            section.set(priority, 0);
        }
        self.before_loan.store_relaxed(None);
    }

    /// For the task itself, before it waits for a PRIORITY key.
    pub fn note_realtime(&self) {
        let now = scheduler::priority(0);
        self.realtime.store_relaxed(self.before_loan().map_or(now, |own| own.priority));
    }

    /// How Linux would schedule the task without the loan that it runs on, if it has one.
    pub fn before_loan(&self) -> Option<Scheduling> {
        self.before_loan.load_acquire()
    }

    /// The real-time priority that the task lends while it waits in this queue.
    pub fn lendable_in(&self, queue: &WaitQueue) -> i32 {
        if queue.lends_priority() { self.realtime.get().max(self.borrowed.get()) } else { 0 }
    }
}

impl WaitQueue {
    fn lends_priority(&self) -> bool {
        self.service() == Service::Key && self.discipline() == Queue::Priority
    }
}

impl<'k> Section<'k> {
    /// Has the task's priorities worked out again before the section ends.
    pub fn reconsider(&self, task: &Task) {
        if task.priorities.reconsidered_by.get() != self.stamp {
            task.priorities.reconsidered_by.store_relaxed(self.stamp);
            task.priorities
                .next_to_reconsider
                .store_relaxed(self.to_reconsider.replace(self.arena().link(task)));
        }
    }

    fn as_lender(&self, queue: &WaitQueue) -> Option<&'k LendingQueue> {
        queue.lends_priority().then(|| self.arena().at(self.arena().link(queue).index()))
    }

    fn lenders(&self, holder: &'k Task) -> Tree<'_, 'k, Lenders> {
        Tree::new(self, &holder.priorities.lenders)
    }

    pub fn open_offer(&self, queue: &WaitQueue) {
        self.as_lender(queue).inspect(|lender| lender.offer.store_relaxed(Loan::NONE));
    }

    pub fn begin_loan(&self, queue: &WaitQueue, holder: &'k Task) {
        if let Some(lender) = self.as_lender(queue) {
            self.lenders(holder).insert(lender);
            self.reconsider(holder);
        }
    }

    pub fn end_loan(&self, queue: &WaitQueue, holder: &'k Task) {
        if let Some(lender) = self.as_lender(queue) {
            self.lenders(holder).remove(lender);
            self.reconsider(holder);
        }
    }

    /// Call when a key's waiters have changed. Its holders are looked at only if the best has.
    pub fn update_offer(&self, queue: &WaitQueue) {
        let Some(lender) = self.as_lender(queue) else { return };
        let realtime = self.traits(queue).realtime();
        let offer = |best: &Request| Loan { priority: best.priority.get(), realtime };
        if self.update(&lender.offer, self.first(queue).map_or(Loan::NONE, offer)) {
            self.arena().follow(&queue.holder).inspect(|task| self.lenders(task).refresh(lender));
            self.holders(queue).for_each(|holder| self.reconsider(holder));
        }
    }

    /// Carries changes of priority along the chains of waits.
    #[inline]
    pub fn pass_on_priorities(&self) {
        while !self.to_reconsider.get().is_none() {
            let task: &Task = self.arena().at(self.to_reconsider.get().index());
            self.to_reconsider.set(task.priorities.next_to_reconsider.get());
            task.priorities.reconsidered_by.store_relaxed(0);
            self.commit();
            self.work_out(task);
        }
    }

    fn work_out(&self, task: &'k Task) {
        let priorities = &task.priorities;
        let read = self.kernel.holds(task).filter_map(|hold| self.queue_read_by(task, hold));
        let offers = read.filter_map(|queue| Some(self.as_lender(queue)?.offer.get()));
        let held = self.lenders(task).top().map(|top| top.best_below.get());
        let own = Loan { priority: priorities.own.get(), realtime: 0 };
        let Loan { priority, realtime } = offers.chain(held).fold(own, Loan::best);
        self.update(&priorities.effective, priority);
        // Another process can end a loan, but only the task's own can tell Linux.
        let overdue = realtime == 0 && priorities.before_loan.get().is_some();
        if overdue || realtime != priorities.borrowed.get() {
            self.lend(task, realtime);
        }
        for request in self.requests(task) {
            let queue = self.queue_of(request);
            if queue.discipline() == Queue::Priority {
                self.change_traits(request, |traits| traits.lending(priorities.lendable_in(queue)));
                self.change_priority(request, priority);
                self.update_offer(queue);
                self.commit();
            }
        }
    }

    fn change_priority(&self, request: &Request, priority: i32) {
        let turn = Turn { priority: Reverse(priority), ..request.turn() };
        if turn == request.turn() {
            return;
        }
        match self.as_step(request) {
            Some(step) => self.move_step(step, turn),
            None => self.change_turn(request, turn),
        }
        // Readers and writers have changed places, which can let a reader in, or close a cycle.
        if self.queue_of(request).has_readers() {
            self.ask_to_search_again(self.task_of(request));
        }
    }

    fn lend(&self, task: &'k Task, borrowed: i32) {
        let (priorities, thread) = (&task.priorities, task.thread.get());
        let falls = borrowed <= priorities.borrowed.get();
        self.set(&priorities.borrowed, borrowed);
        if !self.kernel.is_own_thread(task) {
            return;
        }
        if falls && thread == thread::id() {
            // Lowered here, it could lose its processor while it holds the interlock.
            return self.to_lower.set(Some(task));
        }
        // Pairs with the fence in `lower`.
        fence(SeqCst);
        if let Some(own) = priorities.before_loan.get().or_else(|| Scheduling::of(thread)) {
            priorities.before_loan.store_release(Some(own));
            own.apply_with_loan(borrowed, thread);
            priorities.before_loan.store_release(Some(own).filter(|_| borrowed > 0));
        }
    }
}

/// Brings the calling task down to what it still borrows, once it has left the interlock and woken
/// the waiter that lent to it. Another loan may begin at any moment.
pub fn lower(task: &Task) {
    let priorities = &task.priorities;
    let Some(own) = priorities.before_loan.get() else { return };
    let mut borrowed = priorities.borrowed.get();
    loop {
        own.apply_with_loan(borrowed, 0);
        priorities.before_loan.store_release(Some(own).filter(|_| borrowed > 0));
        fence(SeqCst);
        match priorities.borrowed.get() {
            same if same == borrowed => return,
            changed => borrowed = changed,
        }
    }
}
