//! A task's wait in a queue, from taking its place to a grant or a timeout. Both are decided inside
//! the interlock, so when they race there is one winner.

use super::queue::WaitQueue;
use super::section::Section;
use super::task::{Caller, News, Outcome};
use crate::error::Result;
use crate::system::clock::{self, Deadline};

/// A service's way to serve a queue's waiters, on behalf of the calling task.
pub type Rule = for<'k> fn(&Section<'k>, Caller<'k>, &'k WaitQueue);

impl<'k> Caller<'k> {
    /// Serves the queues that the task has just joined. If that does not end its wait, it stays in
    /// them, unless it only came to look.
    pub fn begin_wait(
        self,
        section: &Section<'k>,
        deadline: Deadline,
        rule: Rule,
    ) -> Result<Outcome> {
        let outcome = self.decide(section, !deadline.may_wait(), rule)?;
        if outcome == Outcome::Open {
            section.set(&self.task.since, clock::now());
        }
        Ok(outcome)
    }

    /// Waits for the end of what `begin_wait` began. `spin` says whether that may come soon.
    pub fn finish_wait(self, deadline: Deadline, mut spin: bool, rule: Rule) -> Result<Outcome> {
        let task = self.task;
        let has_news = || task.news.observe() != News::None;
        loop {
            if !(spin && task.bell.spin(deadline, 1, has_news)) {
                self.sleep(deadline, has_news);
            }
            let news = task.news.observe();
            if news == News::Over {
                return Ok(task.outcome.get());
            }
            spin = news == News::Look;
            let expired = deadline.has_passed();
            if spin || expired {
                match self.decide(&self.enter(), expired, rule)? {
                    Outcome::Open => {}
                    outcome => return Ok(outcome),
                }
            }
        }
    }

    /// Sleeps as [`Bell::sleep`](super::bell::Bell::sleep) does.
    pub fn sleep(self, deadline: Deadline, done: impl FnOnce() -> bool) {
        self.task.bell.sleep(deadline, self.kernel.arena.is_shared(), done);
    }

    /// Settles the task's queues, and takes it out of them if that is no help and time is up.
    pub fn decide(self, section: &Section<'k>, expired: bool, rule: Rule) -> Result<Outcome> {
        let task = self.task;
        task.news.note(News::None);
        for request in section.requests(task) {
            section.unsettle(section.queue_of(request));
        }
        section.settle(|queue| rule(section, self, queue));
        if expired && task.outcome.get() == Outcome::Open {
            section.conclude(task, Outcome::TimedOut);
            section.settle(|queue| rule(section, self, queue));
        }
        Ok(task.outcome.get())
    }
}
