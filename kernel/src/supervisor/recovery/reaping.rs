//! Looking for the dead, and burying them. There is no daemon: whoever waits, or is about to fail, looks.
//! None of it waits for a stopped process, so what one holds up is left for the next look.

use crate::error::Result;
use crate::store::place::Partitions;
use crate::store::records::{Life, Owner, Task, TaskId};
use crate::supervisor::queue::entry::{Scope, Stalled};
use crate::supervisor::queue::repair;
use crate::supervisor::recovery::retire::Leaving;
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::lives::Probe;
use crate::system::atomic::Relaxed;
use crate::system::clock::{self, Deadline, MICROSECOND, MILLISECOND, Nanos};
use crate::system::futex;
use crate::system::identity::Inside;

/// The least time between patrols, and for each life, where that is longer.
const PATROL_GAPS: (Nanos, Nanos) = (5 * MILLISECOND, 2 * MICROSECOND);
/// With no more lives than this, a call that is about to fail looks at the marks of them all.
const FEW_LIVES: usize = 64;

impl Kernel {
    /// Looks for the dead, unless someone has just done so. `urgent` is for a call whose answer would
    /// be wrong if a death had gone unnoticed. The caller holds no lock.
    #[inline]
    pub fn reap_if_due(&self, urgent: bool) {
        if self.arena.is_shared() { self.patrol_if_due(urgent) } else { self.sweep_if_due(urgent) }
    }

    /// For a call that fails because of this task. True if it is gone, now or already.
    pub fn reap_if_dead(&self, id: TaskId) -> bool {
        match self.task(id) {
            Some(task) if self.arena.is_shared() => {
                self.bury_if_dead(task.owner.get(), Probe::Quick)
            }
            Some(_) => self.sweep_if_due(true),
            None => return id != TaskId::NONE,
        }
        self.task(id).is_none()
    }

    /// Finds every death that can be known.
    #[cold]
    pub fn reap_all(&self) {
        match self.arena.is_shared() {
            true => {
                self.arena.unburied().for_each(|(life, _)| self.bury_if_dead(life, Probe::Thorough))
            }
            false => self.sweep_all(),
        }
    }

    /// Tries again, if the dead may be what fills a table.
    pub fn making_room<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        attempt().or_else(|_| {
            self.reap_all();
            attempt()
        })
    }

    fn patrol_if_due(&self, urgent: bool) {
        let (header, lives) = (self.arena.header(), self.arena.lives().length());
        // Clocks differ between boots and containers, so the last time may lie ahead.
        let since = clock::now().abs_diff(header.last_patrol.get());
        if since >= PATROL_GAPS.0.max(PATROL_GAPS.1 * lives as Nanos) {
            header.last_patrol.store_racing(clock::now());
            self.patrol();
        } else if urgent && lives <= FEW_LIVES {
            self.patrol();
        }
    }

    /// Buries the lives that are known to have ended, and counts the threads that doze. True if some
    /// life can end, or has, without ringing the bell.
    pub(super) fn patrol(&self) -> bool {
        let (mut needs_polling, mut dozers) = (false, 0);
        for (owner, life) in self.arena.unburied() {
            if life.is_over() {
                needs_polling |= !self.bury(owner);
            } else if !life.has(Life::ROBUST | Life::STANDS_IN) {
                self.bury_if_dead(owner, Probe::Quick);
                needs_polling = true;
            }
            dozers += usize::from(life.has(Life::DOZES));
        }
        if self.arena.header().dozers.get() != dozers {
            self.arena.header().dozers.store_racing(dozers);
        }
        needs_polling
    }

    /// Probes the next few lives, so that in time all are.
    pub(super) fn probe_in_turn(&self, count: usize, probe: Probe) {
        let lives = self.arena.lives().length();
        let first = self.arena.header().probes.word().fetch_add(count as u64, Relaxed) as usize;
        let slots = (0..count.min(lives)).map(|step| first.wrapping_add(step) % lives);
        let unburied = slots.filter_map(|slot| self.arena.unburied_in(slot));
        unburied.for_each(|(owner, _)| self.bury_if_dead(owner, probe));
    }

    pub(super) fn bury_if_dead(&self, owner: Owner, probe: Probe) {
        if self.probe(owner, probe) {
            self.bury(owner);
        }
    }

    /// Clears up after a life that has ended. False if something is left.
    #[cold]
    fn bury(&self, owner: Owner) -> bool {
        let Some(life) = self.arena.life(owner) else { return true };
        // A lifeline is for the process's death, and not for that of one of its threads.
        let is_kept = life.member.get() != self.member() && life.is_kept(|| self.descriptor());
        if is_kept && life.has(Life::LINGERS) {
            return false;
        }
        let leaving = if is_kept { Leaving::WaitOnly } else { Leaving::Everything };
        let retire =
            |task: &Task, was: Owner| self.retire(task, leaving, || task.owner.get() == was);
        let was_busy = life.is_busy.get();
        let retire_all = || {
            if !was_busy && !life.has(Life::HAS_WARDS) {
                return self
                    .arena
                    .get(life.task.load_acquire())
                    .map_or(Ok(()), |task| retire(task, owner));
            }
            // It may have been making a task for a thread that was buried first.
            let is_left =
                |was: Owner| was == owner || was.generation() != 0 && self.life(was).is_none();
            let owned = self.slots().map(|task| (task, task.owner.get()));
            owned.filter(|&(_, was)| is_left(was)).try_for_each(|(task, was)| retire(task, was))
        };
        let cleared = if was_busy { self.make_up_for(retire_all) } else { retire_all() };
        match cleared {
            Err(_) => return false,
            Ok(()) if is_kept => life.set(Life::LINGERS),
            Ok(()) => self.vacate(owner),
        }
        !is_kept
    }

    /// Runs `retire`, for threads that may have stopped for good in the middle of a call.
    pub(super) fn make_up_for(
        &self,
        retire: impl FnOnce() -> Result<(), Stalled>,
    ) -> Result<(), Stalled> {
        // Their records must first be as some commit had them.
        if self.is_native() && repair::is_needed(self) {
            let (_inside, _busy) = (Inside::begin(), self.busy());
            repair::repair(self, Deadline::Now)?;
        }
        retire()?;
        // They may have raised a semaphore, posted an ECB or ended a wait, and not told the waiter.
        self.poke_all_in(Partitions::ALL);
        if self.arena.is_shared() {
            futex::wake_all(self.bell());
        }
        // They may have stopped before they had passed a priority on.
        let _ = self.within_by(Scope::of(Partitions::NONE), Deadline::Now, |section| {
            section.borrowers.update(|mut borrowers| {
                borrowers.may_be_any = true;
                borrowers
            });
        });
        Ok(())
    }
}
