//! Tasks that have no thread yet. Such a task holds keys and stands in queues like any other, and
//! what it is told goes to its *agent*, a task that acts for many of them.

use crate::error::Result;
use crate::store::field::{Field, Link};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::{Caller, Task, TaskId};
use crate::system::clock::Deadline;
use std::collections::VecDeque;

#[repr(C)]
pub struct Agency {
    /// The task that acts for this one, or none. It may end while this one's thread is starting.
    pub agent: Field<TaskId>,
    /// In an agent, the task with the latest news. In such a task, the one with the news before;
    /// the oldest names itself.
    next_with_news: Field<Link<Task>>,
}

impl Agency {
    pub fn has_agent(&self) -> bool {
        self.agent.get() != TaskId::NONE
    }

    /// For all tasks at once, after a process was killed while it changed these lists.
    pub fn forget_news(&self) {
        self.next_with_news.store_relaxed(Link::NONE);
    }
}

impl<'k> Section<'k> {
    /// The task whose bell rings when `task` has news.
    pub fn pass_news(&self, task: &'k Task) -> &'k Task {
        let Some(agent) = self.kernel.task(task.agency.agent.get()) else { return task };
        if task.agency.next_with_news.get().is_none() {
            let (link, first) = (self.arena().link(task), agent.agency.next_with_news.get());
            task.agency.next_with_news.store_relaxed(if first.is_none() { link } else { first });
            agent.agency.next_with_news.store_relaxed(link);
        }
        agent
    }

    /// Ends an agency, and drops any news that the agent has not collected.
    pub fn dismiss_agent(&self, task: &Task) {
        let arena = self.arena();
        let next = task.agency.next_with_news.get();
        if let Some(agent) = self.kernel.task(task.agency.agent.get()).filter(|_| !next.is_none()) {
            let (link, mut before) = (arena.link(task), agent);
            while let Some(other) = arena.follow(&before.agency.next_with_news) {
                if std::ptr::eq(other, task) {
                    let end =
                        if std::ptr::eq(before, agent) { Link::NONE } else { arena.link(before) };
                    before.agency.next_with_news.store_relaxed(if next == link {
                        end
                    } else {
                        next
                    });
                }
                if std::ptr::eq(other, task) || std::ptr::eq(other, before) {
                    break;
                }
                before = other;
            }
        }
        task.agency.next_with_news.store_relaxed(Link::NONE);
        self.set(&task.agency.agent, TaskId::NONE);
    }
}

impl<'k> Caller<'k> {
    /// Makes a task without a thread, for which this one is the agent. Any thread of the process
    /// may make calls in its name, one at a time, as long as they do not sleep.
    pub fn new_pending(self) -> Result<Caller<'k>> {
        self.kernel.making_room(|| {
            let section = self.enter();
            let pending = section.new_task(0)?;
            section.set(&pending.task.agency.agent, self.id);
            Ok(pending)
        })
    }

    /// For an agent: sleeps until some of its tasks have news or the deadline, and fills the empty
    /// `news` with them, oldest first.
    pub fn collect_news(self, deadline: Deadline, news: &mut VecDeque<TaskId>) {
        let latest = &self.task.agency.next_with_news;
        while news.is_empty() {
            while latest.get().is_none() {
                if deadline.has_passed() {
                    return;
                }
                self.sleep(deadline, || !latest.get().is_none());
            }
            // A section must not allocate, and more tasks may have been made by the time it begins.
            news.reserve(self.kernel.slots().len());
            let section = self.enter();
            if news.capacity() < self.kernel.slots().len() {
                continue;
            }
            while let Some(task) = section.arena().follow(latest) {
                let next = task.agency.next_with_news.get();
                latest.store_relaxed(if next == latest.get() { Link::NONE } else { next });
                task.agency.next_with_news.store_relaxed(Link::NONE);
                news.push_front(task.id.get());
            }
        }
    }
}
