//! Tasks that have no thread yet. Such a task holds keys and stands in queues like any other, and
//! what it is told goes to its *agent*, a task that acts for many of them.

use crate::store::records::{Task, TaskId};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{AcqRel, Acquire, Relaxed, SeqCst, Word, fence};

impl Task {
    pub fn has_agent(&self) -> bool {
        self.agent.get() != TaskId::NONE
    }
}

impl Kernel {
    fn news_bit(&self, task: &Task) -> (&Word, u64) {
        let slot = task.slot.get();
        (&self.arena.fixed().news[slot / 64], 1 << (slot % 64))
    }

    /// The task to unpark when `task` has news.
    #[inline]
    pub fn pass_news<'k>(&'k self, task: &'k Task) -> &'k Task {
        if task.has_agent() { self.tell_agent(task) } else { task }
    }

    #[cold]
    fn tell_agent<'k>(&'k self, task: &'k Task) -> &'k Task {
        let Some(agent) = self.task(task.agent.get()) else { return task };
        let (word, bit) = self.news_bit(task);
        if word.load(Relaxed) & bit == 0 {
            let number = self.arena.header().news_sent.word().fetch_add(1, Relaxed);
            task.news_number.store_racing(number);
        }
        word.fetch_or(bit, AcqRel);
        // Pairs with the fence in `take_news`.
        fence(SeqCst);
        agent.poked.store_racing(true);
        agent
    }

    /// Drops any news that the task's agent has not collected, and sends it no more.
    pub fn dismiss_agent(&self, task: &Task) {
        if task.has_agent() {
            let (word, bit) = self.news_bit(task);
            task.agent.store_relaxed(TaskId::NONE);
            word.fetch_and(!bit, Relaxed);
        }
    }
}

impl Caller<'_> {
    /// For an agent: calls `take` with each of its tasks that has news, and the number of that news.
    /// The agent is poked whenever there is more.
    pub fn take_news(self, mut take: impl FnMut(u64, TaskId)) {
        self.task.poked.store_racing(false);
        fence(SeqCst);
        let words =
            self.kernel.arena.fixed().news.iter().take(self.kernel.slot_count().div_ceil(64));
        for (first, word) in (0..).step_by(64).zip(words) {
            let mut bits = word.load(Acquire);
            while bits != 0 {
                let (task, bit) =
                    (first + bits.trailing_zeros() as usize, bits & bits.wrapping_neg());
                let task = self.kernel.slot(task);
                if task.agent.get() == self.id {
                    let number = task.news_number.get();
                    // Acquire pairs with the Release in `tell_agent`.
                    word.fetch_and(!bit, AcqRel);
                    take(number, task.id.get());
                }
                bits &= !bit;
            }
        }
    }
}
