//! Looking at a shared kernel from outside, by reading its file into a private copy. That takes no
//! lock, so it holds up no job, and a job that is stopped inside the kernel does not hold it up.

use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::process::directory::Address;
use crate::process::upgrade;
use crate::reports::picture::Report;
use crate::reports::stalls;
use crate::store::arena::Arena;
use crate::store::format;
use crate::store::records::{LOCKS, Life, Stage, TaskId};
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::lives::Probe;
use crate::system::atomic::Relaxed;
use crate::system::file::{self, Byte};
use crate::system::pieces::{Backing, PIECE};
use std::fs::File;
use std::os::fd::AsRawFd;

/// Copies made in the hope that no job enters the kernel during one.
const ATTEMPTS: usize = 4;

/// The report of a kernel. If jobs keep entering it, the parts are from slightly different moments.
pub fn report(address: &Address) -> Result<Report> {
    let (file, _) = address.open(false)?;
    if upgrade::is_needed(&file) {
        return upgrade::report(&file, &address.path);
    }
    format::check(&file, &address.path)?;
    let unreadable =
        |error| Error::system(format_args!("cannot read the kernel {:?}", address.path), &error);
    let copy = || Arena::new(Backing::Copy(file.try_clone().map_err(unreadable)?));
    for _ in 0..ATTEMPTS {
        let arena = copy()?;
        let before = progress(&arena);
        (0..LOCKS).for_each(|lock| arena.roll_back(lock));
        let report = report_of(arena, &file)?;
        if progress(&copy()?) == before {
            return Ok(report);
        }
    }
    report_of(copy()?, &file)
}

/// It changes when a section begins, makes headway or ends.
fn progress(arena: &Arena) -> Vec<(u64, u64, usize)> {
    let locks = arena.fixed().partitions.iter().zip(&arena.fixed().journals);
    locks
        .map(|(of, journal)| (of.lock.load(Relaxed), of.stamps.get(), journal.length.get()))
        .collect()
}

/// Notes in a copy which of its lives have ended without a mark.
fn probe_lives(copy: &Arena, file: &File) {
    copy.lives().cut_to_sound();
    for (owner, life) in copy.unburied() {
        if !life.is_over() && life.is_proved_dead(Probe::Thorough, || Some(file.as_raw_fd())) {
            life.stage.store_relaxed(Stage::new(owner.generation(), Stage::FOUND_DEAD));
        }
    }
}

/// Whether a kernel has a member that has lost its file locks by closing its descriptors.
pub fn has_hidden_members(file: &File) -> bool {
    let is_current = format::check(file, "".as_ref()).is_ok();
    let copy =
        (is_current && !file::mappings_keep_locks(file.as_raw_fd())).then(|| file.try_clone());
    let copy = copy.and_then(|file| Arena::new(Backing::Copy(file.ok()?)).ok());
    copy.is_some_and(|copy| {
        probe_lives(&copy, file);
        copy.unburied()
            .any(|(_, life)| !life.is_over() && (life.has(Life::ROBUST) || life.realm().is_here()))
    })
}

pub fn is_in_use(address: &Address) -> Result<bool> {
    let (file, _) = address.open(false)?;
    Ok(file::is_locked(&file, Byte::All) || has_hidden_members(&file))
}

fn report_of(copy: Arena, file: &File) -> Result<Report> {
    let is_kept = |life: &Life| life.is_kept(|| Some(file.as_raw_fd()));
    probe_lives(&copy, file);
    let (stalls, fixed) = (stalls::find(&copy, is_kept), copy.fixed());
    for partition in &fixed.partitions {
        partition.lock.store(0, Relaxed);
        partition.has_deserters.store_relaxed(false);
    }
    fixed.journals.iter().for_each(|journal| journal.length.store_relaxed(0));
    copy.tasks().cut_to_sound();
    let words = fixed.header.growth.get().pieces() * PIECE;
    let kernel = Kernel::in_arena(copy, Interlock::Native)?;
    for task in kernel.tasks() {
        task.holds.extra_length.store_relaxed(task.holds.extra_length.get().min(words));
        if !kernel.arena.life(task.owner.get()).is_some_and(|life| !life.is_over() || is_kept(life))
        {
            task.id.store_release(TaskId::NONE);
        }
    }
    Report::of(&kernel, stalls)
}
