//! A task's wait in a queue, from taking its place to a grant, a timeout or a deadlock. Each is
//! decided under the wait's locks, so when they race there is one winner.

use crate::error::{Error, ErrorKind, Result};
use crate::reports::names;
use crate::store::place::Partitions;
use crate::store::records::{
    News, Outcome, Queue, Request, Standing, Traits, VictimRank, WaitQueue,
};
use crate::supervisor::graph::search::{Verdict, judge};
use crate::supervisor::queue::entry::Scope;
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::waits;
use crate::supervisor::recovery::members::TICK;
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{MODELLED, SeqCst, fence};
use crate::system::clock::{self, Deadline, MILLISECOND, Nanos, SECOND};

/// A service's way to serve a queue's waiters, on behalf of the calling task.
pub type Rule = for<'k> fn(&Section<'k>, Caller<'k>, &'k WaitQueue);

/// A waiter for a key or a resource wakes now and then, since its holder's thread may have ended
/// unnoticed. The gap starts at this much for each task, and doubles up to ten times that, or a second.
const GAP_PER_TASK: Nanos = MILLISECOND;

/// What a task that has released something has seen of the waiter that it told.
#[derive(Clone, Copy)]
pub struct Handover {
    is_granted: bool,
    is_asleep: bool,
    /// The task would pass some waiter if it asked again.
    would_overtake: bool,
    waiters: usize,
}

impl<'k> Caller<'k> {
    /// Serves the queues that the task has just joined. If that does not end its wait, it stays in
    /// them, unless it only came to look or would close a cycle.
    pub fn begin_wait(
        self,
        section: &Section<'k>,
        deadline: Deadline,
        rule: Rule,
    ) -> Result<Outcome> {
        let (arena, task) = (section.arena, self.task);
        waits::open(section, task);
        let outcome = self.decide(section, !deadline.may_wait(), rule)?;
        if outcome == Outcome::Open {
            task.since.store_relaxed(clock::now());
            task.pace.note_arrival(task.since.get());
            let mut ahead = arena
                .requests(task)
                .filter(|own| arena.queue_of(own).discipline() != Queue::Any)
                .filter_map(|own| arena.before(own));
            if ahead.any(|other| !other.is(Traits::HELD) && arena.task_of(other).parker.is_asleep())
            {
                task.parker.skip_next_spin();
            }
        }
        Ok(outcome)
    }

    /// Waits for the end of what `begin_wait` began. `spin` says whether that may come soon.
    pub fn finish_wait(self, deadline: Deadline, mut spin: bool, rule: Rule) -> Result<Outcome> {
        let task = self.task;
        let has_news = || task.news.load_acquire() != News::None || task.poked.get();
        let (mut known_alarms, mut gap) = (None, 0);
        let outcome = loop {
            // Linux would stretch a sleep until a time that has just passed by its timer slack.
            if !(deadline.has_passed() || spin && task.parker.spin(deadline, 1, has_news)) {
                self.sleep(self.next_look(deadline, &mut gap), has_news);
            }
            self.check_is_own()?;
            if task.news.load_acquire() == News::Over {
                break task.outcome.get();
            }
            spin = has_news();
            let expired = deadline.has_passed();
            if spin || expired || self.hears_alarm(&mut known_alarms) {
                match self.look(expired, rule)? {
                    Outcome::Open => {}
                    outcome => break outcome,
                }
            }
        };
        task.pace.resume();
        Ok(outcome)
    }

    fn next_look(self, deadline: Deadline, gap: &mut Nanos) -> Deadline {
        if MODELLED || !self.task.wait_scope.get().has_edges() {
            return deadline;
        }
        let least = GAP_PER_TASK * self.kernel.slot_count() as Nanos;
        *gap = (*gap * 2).clamp(least.max(TICK), (10 * least).max(SECOND));
        deadline.within(*gap)
    }

    /// Comes in to [decide](Self::decide). A poked task may have to search, so it comes in wide.
    pub fn look(self, expired: bool, rule: Rule) -> Result<Outcome> {
        let scope = Scope::of_wait(self.task).wide(self.task.poked.get() && !expired);
        self.within(scope, |section| self.decide(section, expired, rule))
    }

    /// As `within`, for an action that fails if an object is in use. It looks for the dead only then,
    /// and tries again.
    pub fn unless_dead_are_in_the_way<T>(
        self,
        scope: Scope,
        action: impl Fn(&Section<'k>) -> Result<T>,
    ) -> Result<T> {
        self.within(scope, &action).or_else(|_| {
            self.kernel.reap_if_due(true);
            self.within(scope, &action)
        })
    }

    /// For a section in which the task has released something that has this `queue` left.
    pub fn handover(self, section: &Section<'k>, queue: Option<&WaitQueue>) -> Option<Handover> {
        let told =
            section.last_told().filter(|_| self.task.awaited_in.get() == Partitions::NONE)?;
        let is_lower = |last: &Request| last.priority.get() < self.task.priorities.effective.get();
        let outranks_some = |queue: &WaitQueue| {
            queue.discipline() == Queue::Priority && section.arena.last(queue).is_some_and(is_lower)
        };
        Some(Handover {
            is_granted: told.outcome.get() != Outcome::Open,
            is_asleep: told.parker.is_asleep(),
            would_overtake: queue.is_some_and(outranks_some),
            waiters: queue.map_or(0, |queue| section.arena.length(queue)),
        })
    }

    /// After that section, lets the waiters that it has told get going.
    pub fn stand_back(self, handover: Handover) {
        let (pace, Handover { is_granted, is_asleep, .. }) = (&self.task.pace, handover);
        if is_granted && !handover.would_overtake {
            pace.show(pace.after_grant(is_asleep, handover.waiters));
            pace.resume();
        } else if !is_granted && is_asleep {
            pace.show(pace.after_nudge());
        }
    }

    /// Whether there may have been an alarm since the last call.
    fn hears_alarm(self, known: &mut Option<u64>) -> bool {
        let alarms = self.kernel.arena.header().alarms.get();
        alarms != 0 && known.replace(alarms) != Some(alarms)
    }

    /// Sleeps as the task's parker does. In a shared kernel it is never for long, since whoever
    /// should wake it may have been killed.
    pub fn sleep(self, deadline: Deadline, done: impl Fn() -> bool) {
        self.kernel.sweep_if_overdue();
        let is_shared = self.kernel.arena.is_shared();
        let deadline = if is_shared { deadline.within(TICK) } else { deadline };
        self.task.parker.sleep(deadline, self.kernel.has_global_futex(self.task), &done);
        if is_shared && self.kernel.has_joined() || !is_shared && !done() {
            self.kernel.reap_if_due(false);
        }
    }

    /// Settles the task's queues. If that is no help, takes it out of them when it has to break a
    /// cycle or its time is up.
    fn decide(self, section: &Section<'k>, expired: bool, rule: Rule) -> Result<Outcome> {
        let (arena, task) = (section.arena, self.task);
        let settle = || section.settle(|queue| rule(section, self, queue));
        task.news.store_relaxed(News::None);
        let was_poked = task.poked.load_acquire();
        if was_poked {
            task.poked.store_racing(false);
            // Pairs with the fence in `poke`: what a poke that this erased was about is seen below.
            fence(SeqCst);
        }
        arena.requests(task).for_each(|request| section.unsettle(arena.queue_of(request)));
        settle();
        if task.outcome.get() != Outcome::Open {
            return Ok(task.outcome.get());
        }
        let must_search = !expired && (was_poked || task.standing.get() != Standing::Searched);
        let deadlock = if must_search { self.check_for_cycle(section) } else { Ok(()) };
        if expired || deadlock.is_err() {
            waits::conclude(section, task, Outcome::Withdrawn);
            settle();
        }
        deadlock.map(|()| task.outcome.get())
    }

    fn check_for_cycle(self, section: &Section<'k>) -> Result<()> {
        match judge(section, self.task) {
            Verdict::Wait => Ok(()),
            Verdict::Postponed => {
                self.kernel.poke(self.task);
                Ok(())
            }
            Verdict::GiveUp(_) if self.task.rank.get() == VictimRank::Yielding => {
                Err(Error::new(ErrorKind::Deadlock, "the task yields"))
            }
            Verdict::GiveUp(cycle) => {
                let cycle = names::cycle(self.kernel, cycle);
                Err(Error::new(ErrorKind::Deadlock, format_args!("{cycle}")))
            }
        }
    }
}
