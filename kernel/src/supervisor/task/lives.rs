//! Who is alive in a shared kernel.
//!
//! Each thread claims a *life* before it takes any lock, and keeps it until it ends. Linux marks the
//! life's [robust mutex](crate::system::robust) then, so asking whether a thread has died is a load.
//! A *probe* asks Linux about the deaths that leave no mark: where there are no robust lists, after
//! `exec` by a thread that is not the main one, and in a file that was copied or has outlived a boot.

use crate::error::{Error, Result};
use crate::interlock::{Occupants, USUAL_PATIENCE};
use crate::store::arena::Arena;
use crate::store::field::{Bits, Link};
use crate::store::records::{Life, MOST_LIVES, Owner, Stage};
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{AcqRel, Acquire, Relaxed, SeqCst, fence};
use crate::system::clock::{self, MILLISECOND, Nanos, SECOND};
use crate::system::file::{self, Byte, KernelFile};
use crate::system::identity::{self, BUSY, LIFE};
use crate::system::realm::{self, Activity, Realm};
use crate::system::{robust, thread};
use std::os::fd::RawFd;
use std::sync::atomic::compiler_fence;

/// The least time between two quick probes of a life that Linux will mark. A system call that finds
/// the caches cold takes 15 µs, ten times the rest of a try.
const PROBE_GAP: Nanos = 250 * MILLISECOND;

/// How much a probe may cost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Probe {
    /// For a life that Linux will mark, a cheap system call now and then.
    Quick,
    /// Linux may have to go through every member's file lock.
    Thorough,
}

impl Life {
    #[inline]
    pub fn has(&self, flag: u64) -> bool {
        self.flags.load(Relaxed) & flag != 0
    }

    pub fn set(&self, flag: u64) {
        self.flags.fetch_or(flag, SeqCst);
    }

    pub fn unset(&self, flag: u64) {
        self.flags.fetch_and(!flag, Relaxed);
    }

    pub fn realm(&self) -> Realm {
        Realm { boot: self.boot.get(), namespace: self.namespace.get() }
    }

    /// Whether it is known to have ended, without asking Linux.
    #[inline]
    pub fn is_over(&self) -> bool {
        self.stage.get().phase() != Stage::ALIVE || self.mutex.is_marked()
    }

    /// Whether Linux says that it has ended. In doubt, it has not.
    pub fn is_proved_dead(&self, probe: Probe, file: impl FnOnce() -> Option<RawFd>) -> bool {
        let (realm, is_brief) = (self.realm(), probe == Probe::Quick && self.has(Self::ROBUST));
        if is_brief {
            let now = clock::roughly_now();
            if now.abs_diff(self.probed.get()) < PROBE_GAP {
                return false;
            }
            self.probed.store_racing(now);
        }
        if realm.is_of_another_boot()
            || realm.is_here() && realm::is_gone(self.process.get(), self.thread.get())
        {
            return true;
        } else if is_brief && realm.is_here() {
            return false;
        }
        let is_unlocked = |file| !file::is_locked(&file, Byte::Member(self.member.get()));
        self.has(Self::VOUCHED) && file().is_some_and(is_unlocked)
    }

    /// Whether some process has its lifeline open. In doubt, one has.
    pub fn is_kept(&self, file: impl FnOnce() -> Option<RawFd>) -> bool {
        let is_locked = |file| file::is_locked(&file, Byte::Lifeline(self.member.get()));
        self.has(Self::HAS_LIFELINE) && file().is_none_or(is_locked)
    }

    pub fn activity(&self) -> Activity {
        match self.realm().is_here() {
            true => realm::activity(self.process.get(), self.thread.get()),
            false => Activity::Other,
        }
    }
}

impl Arena {
    /// The record of a life, until it is buried.
    #[inline]
    pub fn life(&self, owner: Owner) -> Option<&Life> {
        let lives = self.lives();
        let life = (owner.slot() < lives.length()).then(|| lives.get(owner.slot()))?;
        // Acquire pairs with the Release in `new_life`.
        let stage = life.stage.load_acquire();
        (stage.generation() == owner.generation() && stage.phase() >= Stage::ALIVE).then_some(life)
    }

    /// The lives that have not been buried.
    pub fn unburied(&self) -> impl Iterator<Item = (Owner, &Life)> {
        (0..self.lives().length()).filter_map(|slot| self.unburied_in(slot))
    }

    #[inline]
    pub fn unburied_in(&self, slot: usize) -> Option<(Owner, &Life)> {
        let life = self.lives().get(slot);
        let stage = life.stage.load_acquire();
        (stage.phase() >= Stage::ALIVE).then(|| (Owner::of_life(slot, stage.generation()), life))
    }
}

/// While one lives, the thread's death may leave a lock held or a wake-up owed.
pub struct Busy<'k>(&'k Kernel);

impl Drop for Busy<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.note_busy(identity::get::<BUSY>() - 1);
    }
}

impl Kernel {
    /// What the calling thread's tasks end with.
    #[inline]
    pub fn owner(&self) -> Owner {
        match self.arena.is_shared() {
            true => Owner(identity::get::<LIFE>().max(Owner::UNKNOWN.0)),
            false => Owner::of_token(thread::token(), self.forks.load(Relaxed)),
        }
    }

    /// None in a private kernel.
    #[inline]
    pub fn life(&self, owner: Owner) -> Option<&Life> {
        self.arena.is_shared().then(|| self.arena.life(owner))?
    }

    /// Whether the calling thread may take locks.
    #[inline]
    pub fn has_joined(&self) -> bool {
        !self.arena.is_shared() || identity::get::<LIFE>() != 0
    }

    #[inline]
    pub fn busy(&self) -> Option<Busy<'_>> {
        self.arena.is_shared().then(|| {
            self.note_busy(identity::get::<BUSY>() + 1);
            robust::ring_at_death(self.bell());
            Busy(self)
        })
    }

    /// A kill stops the thread between two instructions, so only the compiler must keep the order.
    fn note_busy(&self, depth: u64) {
        compiler_fence(SeqCst);
        identity::set::<BUSY>(depth);
        self.life(self.owner()).inspect(|life| life.is_busy.store_relaxed(depth > 0));
        compiler_fence(SeqCst);
    }

    /// Gives the calling thread its life. The kernel is never dropped, and signals are masked.
    pub fn begin_life(&'static self) -> Result<()> {
        let life = self.new_life(thread::id(), |life| {
            // SAFETY: the life is new, and the kernel's memory stays.
            if unsafe { life.mutex.hold(self.bell()) } { Life::ROBUST } else { 0 }
        })?;
        identity::set::<LIFE>(life.0);
        Ok(())
    }

    /// An owner that ends only with this process, for what belongs to none of its threads yet.
    pub fn process_owner(&self) -> Result<Owner> {
        if !self.arena.is_shared() {
            return Ok(self.owner());
        }
        if self.process_life.load(Acquire) == Owner::NONE.0 {
            let new = self.stand_in(0)?;
            if self.process_life.compare_exchange(0, new.0, AcqRel, Acquire).is_err() {
                self.vacate(new);
            }
        }
        Ok(Owner(self.process_life.load(Acquire)))
    }

    /// A life for another thread of this process, or for 0 the process itself.
    pub fn stand_in(&self, thread: u32) -> Result<Owner> {
        self.new_life(thread, |_| Life::STANDS_IN)
    }

    /// `begin` gives its first flags.
    fn new_life(&self, thread: u32, begin: impl FnOnce(&Life) -> u64) -> Result<Owner> {
        let claim = |bits| {
            let old = Stage::from_bits(bits);
            let new = Stage::new(old.generation() + 1, Stage::CLAIMED);
            (old.phase() == Stage::BURIED).then_some(new.to_bits())
        };
        let take = |_, life: &Life| life.stage.word().fetch_update(Acquire, Relaxed, claim).is_ok();
        let (realm, process) = (Realm::current(), std::process::id());
        let slot = self.arena.lives().claim(MOST_LIVES, take)?;
        let slot =
            slot.ok_or(Error::limit("the kernel already has its limit of 32,768 threads"))?;
        let life = self.arena.lives().get(slot);
        life.member.store_relaxed(self.member());
        life.process.store_relaxed(process);
        life.thread.store_relaxed(thread);
        life.boot.store_relaxed(realm.boot);
        life.namespace.store_relaxed(realm.namespace);
        life.task.store_relaxed(Link::NONE);
        life.is_busy.store_relaxed(false);
        life.probed.store_relaxed(0);
        life.mutex.clear();
        let is_vouched = self.arena.file().is_some_and(KernelFile::is_vouched);
        life.flags.store(begin(life) | if is_vouched { Life::VOUCHED } else { 0 }, Relaxed);
        let generation = life.stage.get().generation();
        life.stage.store_release(Stage::new(generation, Stage::ALIVE));
        // Pairs with the fence in `note_lifeline`.
        fence(SeqCst);
        if self.has_lifeline.load(Relaxed) {
            life.set(Life::HAS_LIFELINE);
        }
        Ok(Owner::of_life(slot, generation))
    }

    /// Has the others ask for this process's lifeline before they take away what it holds.
    pub fn note_lifeline(&self) {
        self.has_lifeline.store(true, Relaxed);
        fence(SeqCst);
        let own = self.arena.unburied().filter(|(_, life)| life.member.get() == self.member());
        own.for_each(|(_, life)| life.set(Life::HAS_LIFELINE));
    }

    fn advance(&self, owner: Owner, phase: u64) {
        let new = Stage::new(owner.generation(), phase).to_bits();
        let is_due =
            |old: Stage| old.generation() == owner.generation() && old.phase() >= Stage::ALIVE;
        let stage = self.arena.lives().get(owner.slot()).stage.word();
        let _ =
            stage.fetch_update(AcqRel, Relaxed, |old| is_due(Stage::from_bits(old)).then_some(new));
    }

    /// Frees the record of a life that has left nothing.
    pub fn vacate(&self, owner: Owner) {
        self.arena.lives().offer(owner.slot());
        self.advance(owner, Stage::BURIED);
    }

    pub fn descriptor(&self) -> Option<RawFd> {
        self.arena.file()?.descriptor().ok()
    }

    /// Whether an owner in a shared kernel has ended. It probes only a life that Linux will not mark.
    #[inline]
    pub fn has_ended(&self, owner: Owner) -> bool {
        match self.arena.life(owner) {
            Some(life) if life.has(Life::ROBUST) => life.is_over(),
            _ => self.probe(owner, Probe::Quick),
        }
    }

    /// As `has_ended`, but it probes any life, and tells the others what it finds.
    pub fn probe(&self, owner: Owner, probe: Probe) -> bool {
        let Some(life) = self.arena.life(owner) else { return owner.generation() != 0 };
        if life.is_over() {
            return true;
        }
        let is_dead = match (life.member.get() == self.member(), life.thread.get()) {
            (true, 0) => false,
            (true, thread) => !life.has(Life::ROBUST) && thread::has_ended(thread),
            (false, _) => life.is_proved_dead(probe, || self.descriptor()),
        };
        if is_dead {
            self.advance(owner, Stage::FOUND_DEAD);
        }
        is_dead
    }
}

impl Occupants for Kernel {
    fn is_dead(&self, occupant: u64, has_waited: bool) -> bool {
        match has_waited {
            true => self.probe(Owner(occupant), Probe::Thorough),
            false => self.has_ended(Owner(occupant)),
        }
    }

    fn is_foreign(&self, occupant: u64) -> bool {
        self.arena.life(Owner(occupant)).is_none_or(|life| life.member.get() != self.member())
    }

    fn patience(&self, occupant: u64) -> Nanos {
        match self.arena.life(Owner(occupant)).map(Life::activity) {
            Some(Activity::Stopped) => 0,
            // Only a busy machine keeps it, and a try that could succeed should.
            Some(Activity::Runnable) => SECOND,
            _ => USUAL_PATIENCE,
        }
    }
}
