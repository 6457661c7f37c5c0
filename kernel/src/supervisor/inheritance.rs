//! Priority inheritance. The holder of a PRIORITY key stands in other queues at its best waiter's
//! priority, and Linux runs it at its best real-time waiter's.

use super::holds::Reading;
use super::queue::{Queue, Service, WaitQueue};
use super::record::{Bits, Field, Link};
use super::section::Section;
use super::task::Task;
use crate::system::atomic::{SeqCst, fence};
use crate::system::scheduler::{self, Scheduling};
use crate::system::thread;

impl Bits for Option<Scheduling> {
    fn from_bits(bits: u64) -> Self {
        (bits != 0)
            .then_some(Scheduling { policy: (bits >> 32) as i32, priority: (bits as i32) >> 1 })
    }
    fn to_bits(self) -> u64 {
        self.map_or(0, |own| (own.policy as u64) << 32 | (own.priority as u64) << 1 | 1)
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
    reconsidered_by: Field<u64>,
    next_to_reconsider: Field<Link<Task>>,
}

impl Priorities {
    pub(super) fn reset(&self, section: &Section<'_>) {
        for priority in [&self.own, &self.effective, &self.realtime, &self.borrowed] {
            section.set(priority, 0);
        }
        self.before_loan.note(None);
    }

    /// For the task itself, before it waits for a PRIORITY key.
    pub fn note_realtime(&self) {
        let now = scheduler::priority(0);
        self.realtime.note(self.before_loan().map_or(now, |own| own.priority));
    }

    /// How Linux would schedule the task without the loan that it runs on, if it has one.
    pub fn before_loan(&self) -> Option<Scheduling> {
        self.before_loan.observe()
    }

    fn lendable(&self) -> i32 {
        self.realtime.get().max(self.borrowed.get())
    }
}

impl WaitQueue {
    pub(super) fn lends_priority(&self) -> bool {
        self.service() == Service::Key && self.discipline() == Queue::Priority
    }
}

impl<'k> Section<'k> {
    /// Has the task's priorities worked out again before the section ends.
    pub fn reconsider(&self, task: &Task) {
        if task.priorities.reconsidered_by.get() != self.stamp {
            task.priorities.reconsidered_by.note(self.stamp);
            task.priorities
                .next_to_reconsider
                .note(self.to_reconsider.replace(self.arena().link(task)));
        }
    }

    /// Call when a key's waiters or holders have changed. `waiter` is one that may be new or raised.
    pub fn reconsider_holders(&self, queue: &WaitQueue, waiter: Option<&Task>) {
        if queue.lends_priority() {
            if waiter.is_some_and(|task| task.priorities.lendable() > 0) {
                self.set(&queue.has_realtime, true);
            }
            self.holders(queue).for_each(|holder| self.reconsider(holder));
        }
    }

    /// Carries changes of priority along the chains of waits.
    #[inline]
    pub(super) fn pass_on_priorities(&self) {
        while !self.to_reconsider.get().is_none() {
            let task: &Task = self.arena().at(self.to_reconsider.get().index());
            self.to_reconsider.set(task.priorities.next_to_reconsider.get());
            task.priorities.reconsidered_by.note(0);
            self.commit();
            self.work_out(task);
        }
    }

    fn work_out(&self, task: &'k Task) {
        let priorities = &task.priorities;
        let read =
            self.kernel.holds(task).map(|hold| hold.read()).filter(|hold| hold.1 == Reading::Yes);
        let held = self.arena().list(&task.contested, |queue| &queue.next_contested);
        let (mut effective, mut borrowed) = (priorities.own.get(), 0);
        for queue in held
            .chain(read.filter_map(|(place, _)| self.queue_for(task, place)))
            .filter(|queue| queue.lends_priority())
        {
            effective =
                self.first(queue).map_or(effective, |best| best.node.priority.get().max(effective));
            if queue.has_realtime.get() {
                let lendable =
                    self.in_order(queue).map(|request| self.task_of(request).priorities.lendable());
                borrowed = lendable.fold(borrowed, i32::max);
            }
        }
        // Another process can end a loan, but only the task's own can tell Linux.
        let overdue = borrowed == 0 && priorities.before_loan.get().is_some();
        if !overdue
            && (effective, borrowed) == (priorities.effective.get(), priorities.borrowed.get())
        {
            return;
        }
        self.set(&priorities.effective, effective);
        if overdue || borrowed != priorities.borrowed.get() {
            self.lend(task, borrowed);
        }
        for request in self.requests(task) {
            let queue = self.queue_of(request);
            if queue.discipline() == Queue::Priority {
                self.remove(queue, request);
                self.insert(queue, request, effective, request.node.arrival.get());
                self.reconsider_holders(queue, Some(task));
                // A reader may now be ahead of the writer that kept it waiting.
                if queue.has_readers.get() {
                    self.nudge_first(queue);
                }
            }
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
            priorities.before_loan.publish(Some(own));
            own.at_least(borrowed).apply(thread);
            priorities.before_loan.publish(Some(own).filter(|_| borrowed > 0));
        }
    }
}

/// Brings the calling task down to what it still borrows, once it has left the interlock and woken
/// the waiter that lent to it. Another loan may begin at any moment.
pub(super) fn lower(task: &Task) {
    let priorities = &task.priorities;
    let Some(own) = priorities.before_loan.get() else { return };
    let mut borrowed = priorities.borrowed.get();
    loop {
        own.at_least(borrowed).apply(0);
        priorities.before_loan.publish(Some(own).filter(|_| borrowed > 0));
        fence(SeqCst);
        match priorities.borrowed.get() {
            same if same == borrowed => return,
            changed => borrowed = changed,
        }
    }
}
