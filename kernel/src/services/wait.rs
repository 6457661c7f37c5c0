//! A task's wait in a queue, from taking its place to a grant, a timeout or a deadlock. Each is
//! decided inside the interlock, so when they race there is one winner.

use crate::error::{Error, ErrorKind, Result};
use crate::supervisor::graph::search::{Standing, VictimRank};
use crate::supervisor::queue::membership::{Queue, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::section::Section;
use crate::supervisor::recovery::members::TICK;
use crate::supervisor::task::table::{Caller, News, Outcome};
use crate::system::clock::{self, Deadline};

/// A service's way to serve a queue's waiters, on behalf of the calling task.
pub type Rule = for<'k> fn(&Section<'k>, Caller<'k>, &'k WaitQueue);

impl<'k> Caller<'k> {
    /// Serves the queues that the task has just joined. If that does not end its wait, it stays in
    /// them, unless it only came to look or would close a cycle.
    pub fn begin_wait(
        self,
        section: &Section<'k>,
        deadline: Deadline,
        rule: Rule,
    ) -> Result<Outcome> {
        // Other tasks' searches must pass it by, even if it only came to look.
        section.set(&self.task.vertex.standing, Standing::Unsearched);
        let outcome = self.decide(section, !deadline.may_wait(), rule)?;
        if outcome == Outcome::Open {
            section.set(&self.task.since, clock::now());
            self.task.pace.note_arrival(self.task.since.get());
            let mut ahead = section
                .requests(self.task)
                .filter(|own| section.queue_of(own).discipline() != Queue::Any)
                .filter_map(|own| section.before(own));
            if ahead
                .any(|other| !other.is(Traits::HELD) && section.task_of(other).parker.is_asleep())
            {
                self.task.parker.skip_next_spin();
            }
        }
        Ok(outcome)
    }

    /// Waits for the end of what `begin_wait` began. `spin` says whether that may come soon.
    pub fn finish_wait(self, deadline: Deadline, mut spin: bool, rule: Rule) -> Result<Outcome> {
        let task = self.task;
        let has_news = || task.news.load_acquire() != News::None;
        let mut known_alarms = None;
        let outcome = loop {
            if !(spin && task.parker.spin(deadline, 1, has_news)) {
                self.sleep(deadline, has_news);
            }
            let news = task.news.load_acquire();
            if news == News::Over {
                break task.outcome.get();
            }
            spin = news == News::Look;
            let expired = deadline.has_passed();
            if spin || expired || self.hears_alarm(&mut known_alarms) {
                match self.decide(&self.enter(), expired, rule)? {
                    Outcome::Open => {}
                    outcome => break outcome,
                }
            }
        };
        task.pace.resume();
        Ok(outcome)
    }

    /// Ends a section in which the task has released something that has this `queue` left, and lets
    /// those that it has told get going.
    pub fn hand_over(self, section: Section<'k>, queue: Option<&WaitQueue>) {
        let (pace, Some(told)) = (&self.task.pace, section.last_told()) else { return };
        let (is_granted, is_asleep) =
            (told.outcome.get() != Outcome::Open, told.parker.is_asleep());
        let priority = self.task.priorities.effective.get();
        let outranks_some = |queue: &WaitQueue| {
            let is_lower = |last: &Request| last.priority.get() < priority;
            queue.discipline() == Queue::Priority && section.last(queue).is_some_and(is_lower)
        };
        let would_overtake = queue.is_some_and(outranks_some);
        let waiters = queue.map_or(0, |queue| section.length(queue));
        let is_awaited = !self.task.contested.get().is_none();
        drop(section);
        if is_awaited {
            return;
        }
        if is_granted && !would_overtake {
            pace.show(pace.after_grant(is_asleep, waiters));
            pace.resume();
        } else if !is_granted && is_asleep {
            pace.show(pace.after_nudge());
        }
    }

    /// Whether there may have been an [alarm](Section::raise_alarm) since the last call.
    fn hears_alarm(self, known: &mut Option<u64>) -> bool {
        let arena = &self.kernel.arena;
        arena.is_shared() && {
            let alarms = arena.header().alarms.get();
            known.replace(alarms) != Some(alarms)
        }
    }

    /// Sleeps as [`Parker::sleep`](crate::supervisor::task::parker::Parker::sleep) does. In a shared kernel it is never for
    /// long, since whoever should ring the bell may have been killed.
    pub fn sleep(self, deadline: Deadline, done: impl FnOnce() -> bool) {
        let deadline = if self.kernel.arena.is_shared() { deadline.within(TICK) } else { deadline };
        self.task.parker.sleep(deadline, self.kernel.has_global_futex(self.task), done);
        self.kernel.reap_if_due(false);
    }

    /// Settles the task's queues. If that is no help, takes it out of them when it has to break a
    /// cycle or its time is up.
    pub fn decide(self, section: &Section<'k>, expired: bool, rule: Rule) -> Result<Outcome> {
        let task = self.task;
        let settle = || section.settle(|queue| rule(section, self, queue));
        task.news.store_relaxed(News::None);
        section.requests(task).for_each(|request| section.unsettle(section.queue_of(request)));
        settle();
        if task.outcome.get() != Outcome::Open {
            return Ok(task.outcome.get());
        }
        let deadlock = if expired { Ok(()) } else { self.check_for_cycle(section) };
        if expired || deadlock.is_err() {
            section.conclude(task, Outcome::Withdrawn);
            settle();
        }
        deadlock.map(|()| task.outcome.get())
    }

    fn check_for_cycle(self, section: &Section<'k>) -> Result<()> {
        let vertex = &self.task.vertex;
        if vertex.standing.get() == Standing::Searched {
            return Ok(());
        }
        // A priority that is passed on can move a reader ahead of a writer, and so undo an edge.
        section.pass_on_priorities();
        section.set(&vertex.standing, Standing::Searched);
        match section.must_give_up(self.task) {
            false => Ok(()),
            true if vertex.rank.get() == VictimRank::Yielding => {
                Err(Error::new(ErrorKind::Deadlock, "the task yields"))
            }
            true => Err(Error::new(ErrorKind::Deadlock, section.describe_cycle(self.task))),
        }
    }
}
