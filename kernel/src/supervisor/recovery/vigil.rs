//! How a sleeping task keeps watch for deaths.
//!
//! In a shared kernel it sleeps on its parker, on the [bell](crate::system::robust) and on the life of
//! the task in its way, so Linux wakes it for a death. It also wakes at a *tick*, for what that
//! misses. The first tick comes soon, since the bell may have rung just before it slept. After that
//! the sleepers take turns, so that all together wake no more often than one alone would.

use crate::store::records::{Life, Moving, Owner};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::supervisor::task::lives::Probe;
use crate::system::atomic::MODELLED;
use crate::system::clock::{self, Deadline, MILLISECOND, Nanos, SECOND};
use crate::system::{futex, robust};

pub const TICK: Nanos = 20 * MILLISECOND;
/// The most ticks between two of one sleeper's.
const MOST_TURNS: usize = 1024;
/// More sleepers than this are a crowd, which wakes half as often: each of its ticks meets cold caches.
const CROWD: usize = 16;
/// In a crowd up to this many turns fall together, since they then share one round.
const MOST_TOGETHER: Nanos = 16;
/// How many lives a round probes besides those that it must.
const PROBES_PER_ROUND: usize = 8;

/// In a private kernel only a waiter for a key or a resource has ticks, since its holder's thread may
/// have ended unnoticed. The gap starts at this much for each task, and doubles up to ten times that,
/// or a second.
const GAP_PER_TASK: Nanos = MILLISECOND;

/// The state of one wait's sleeps.
pub struct Vigil<'k> {
    me: Caller<'k>,
    /// The last gap between ticks, or 0 before the first sleep.
    gap: Nanos,
    next_tick: Deadline,
    /// Its last sleep ended at a tick, so the next may be long.
    has_ticked: bool,
    /// This task makes the rounds for lives that have to be polled.
    is_polling: bool,
    /// The bell has rung and no life showed why. A thread that calls `exec` rings it so.
    suspects_exec: bool,
}

impl<'k> Vigil<'k> {
    pub fn new(me: Caller<'k>) -> Self {
        Self {
            me,
            gap: 0,
            next_tick: Deadline::Never,
            has_ticked: false,
            is_polling: false,
            suspects_exec: false,
        }
    }

    /// For a wait that may be for the sake of a task that will never come.
    pub fn with_early_tick(me: Caller<'k>) -> Self {
        let next_tick = if MODELLED { Deadline::Never } else { Deadline::Never.within(TICK) };
        Self { next_tick, ..Self::new(me) }
    }

    /// Sleeps as the task's parker does. True after a tick, when the task should look for itself.
    pub fn sleep(&mut self, deadline: Deadline, done: impl Fn() -> bool) -> bool {
        let Caller { kernel, task, .. } = self.me;
        if let Some(life) = kernel.life(kernel.owner()) {
            return self.keep_watch(life, deadline, &done);
        }
        kernel.sweep_if_overdue();
        let mut tick = Deadline::Never;
        if !MODELLED && task.wait_scope.get().has_edges() {
            let least = GAP_PER_TASK * kernel.slot_count() as Nanos;
            self.gap = (self.gap * 2).clamp(least.max(TICK), (10 * least).max(SECOND));
            tick = tick.within(self.gap);
        } else if !MODELLED && task.moving.get() != Moving::No {
            // It may become such a waiter in its sleep.
            tick = tick.within(MOST_TURNS as Nanos * TICK);
        }
        tick = tick.min(self.next_tick);
        task.parker.sleep(deadline.min(tick), kernel.has_global_futex(task), &done);
        if self.next_tick.has_passed() {
            self.next_tick = Deadline::Never;
        }
        if done() || !kernel.has_joined() {
            return false;
        }
        kernel.reap_if_due(false);
        tick.has_passed()
    }

    fn keep_watch(&mut self, life: &Life, deadline: Deadline, done: &dyn Fn() -> bool) -> bool {
        let Caller { kernel, task, .. } = self.me;
        if self.gap == 0 {
            kernel.reap_if_due(false);
            self.tick_after(TICK);
        }
        let watched = self.watched();
        if self.has_ticked {
            life.set(Life::DOZES);
        }
        robust::ring_at_death(kernel.bell());
        let until = deadline.min(self.next_tick);
        let has_rung =
            task.parker.listen(until, watched.map(|life| &life.mutex), kernel.bell(), done);
        // A signal handler may have forked.
        if !kernel.has_joined() {
            return false;
        }
        if life.has(Life::DOZES) {
            life.unset(Life::DOZES);
        }
        self.watched();
        if has_rung {
            // More often another sleeper has buried the dead already, so the search waits for a round.
            self.suspects_exec |= kernel.arena.unburied().all(|(_, life)| !life.is_over());
            kernel.patrol();
        }
        self.has_ticked = !done() && self.next_tick.has_passed();
        if !self.has_ticked {
            self.tick_after(TICK);
            return false;
        }
        kernel.bury_if_dead(task.in_the_way.get(), Probe::Thorough);
        let has_round = kernel.claim_round();
        if has_round && std::mem::take(&mut self.suspects_exec) {
            kernel.probe_all();
        }
        self.is_polling = has_round && kernel.make_round();
        let turns = if self.is_polling || self.suspects_exec || !robust::can_listen() {
            1
        } else {
            kernel.arena.header().dozers.get() + 1
        };
        let turns = if turns > CROWD { 2 * turns } else { turns };
        let (now, period) = (clock::now(), turns.next_power_of_two().min(MOST_TURNS) as Nanos);
        // Slots are given out in order, so with their bits reversed they lie evenly over the period.
        let turn =
            (Nanos::from((kernel.owner().slot() as u32).reverse_bits()) * period) >> u32::BITS;
        let turn = turn - turn % (period / 32).clamp(1, MOST_TOGETHER);
        let ticks = 1 + (turn + period - (now / TICK + 1) % period) % period;
        (self.gap, self.next_tick) = (period * TICK, Deadline::At((now / TICK + ticks) * TICK));
        true
    }

    /// Has the next tick come no later than this.
    fn tick_after(&mut self, gap: Nanos) {
        (self.gap, self.next_tick) = (gap, self.next_tick.within(gap));
    }

    /// The life of the task in the way, which is buried if it has ended.
    fn watched(&self) -> Option<&'k Life> {
        let Caller { kernel, task, .. } = self.me;
        let life = kernel.life(task.in_the_way.get())?;
        if life.is_over() {
            kernel.bury_if_dead(task.in_the_way.get(), Probe::Quick);
            task.in_the_way.store_relaxed(Owner::NONE);
        }
        Some(life).filter(|life| life.has(Life::ROBUST) && !life.is_over())
    }
}

impl Drop for Vigil<'_> {
    /// Another sleeper has to make the rounds from now on.
    fn drop(&mut self) {
        if self.is_polling {
            futex::wake(self.me.kernel.bell(), true);
        }
    }
}

impl Kernel {
    fn probe_all(&self) {
        for (owner, life) in self.arena.unburied() {
            // Only the cheap probe is made anew.
            if life.realm().is_here() {
                life.probed.store_racing(0);
            }
            self.bury_if_dead(owner, Probe::Quick);
        }
    }

    /// False if another sleeper has just made a round.
    fn claim_round(&self) -> bool {
        let (last, now) = (&self.arena.header().last_round, clock::now());
        let is_due = now.abs_diff(last.get()) >= TICK / 2;
        if is_due {
            last.store_racing(now);
        }
        is_due
    }

    /// Patrols for all the sleepers. True if that must go on.
    fn make_round(&self) -> bool {
        self.probe_in_turn(PROBES_PER_ROUND, Probe::Quick);
        self.probe_in_turn(1, Probe::Thorough);
        self.patrol()
    }
}
