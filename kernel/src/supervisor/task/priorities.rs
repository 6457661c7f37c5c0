//! What a task does with its own priorities.

use crate::store::records::{Priorities, WaitQueue};
use crate::system::atomic::{SeqCst, fence};
use crate::system::scheduler::{self, Scheduling};

impl Priorities {
    pub fn reset(&self) {
        for priority in [&self.own, &self.effective, &self.realtime, &self.borrowed] {
            priority.store_relaxed(0);
        }
        self.before_loan.store_relaxed(None);
    }

    /// For a new task, which nobody waits for yet.
    pub fn begin_with(&self, priority: i32) {
        self.own.store_relaxed(priority);
        self.effective.store_relaxed(priority);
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

    /// Whether it has a loan, or runs on one that another process has ended.
    pub fn has_loan(&self) -> bool {
        self.effective.get() != self.own.get()
            || self.borrowed.get() > 0
            || self.before_loan().is_some()
    }

    /// The real-time priority that the task lends while it waits in this queue.
    #[inline]
    pub fn lendable_in(&self, queue: &WaitQueue) -> i32 {
        if queue.lends_priority() { self.realtime.get().max(self.borrowed.get()) } else { 0 }
    }

    /// Brings the calling task down to what it still borrows, once it holds no lock and has woken
    /// the waiter that lent to it. Another loan may begin at any moment.
    pub fn lower(&self) {
        let Some(own) = self.before_loan.get() else { return };
        let mut borrowed = self.borrowed.get();
        loop {
            own.apply_with_loan(borrowed, 0);
            self.before_loan.store_release(Some(own).filter(|_| borrowed > 0));
            fence(SeqCst);
            match self.borrowed.get() {
                same if same == borrowed => return,
                changed => borrowed = changed,
            }
        }
    }
}
