//! Looking at a shared kernel from outside, by reading its file into a private copy. That takes no
//! lock, so it holds up no job, and a job that is stopped inside the kernel does not hold it up.

use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::process::directory::Address;
use crate::process::upgrade;
use crate::reports::picture::Report;
use crate::store::arena::Arena;
use crate::store::field::Record;
use crate::store::format;
use crate::store::records::{LOCKS, MOST_SHARED_TASKS, TASK_CHUNK, Task, TaskId};
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;
use crate::system::file;
use crate::system::pieces::{Backing, PIECE};
use std::collections::BTreeMap;
use std::fs::File;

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

fn report_of(copy: Arena, file: &File) -> Result<Report> {
    let fixed = copy.fixed();
    fixed.partitions.iter().for_each(|partition| partition.lock.store(0, Relaxed));
    fixed.journals.iter().for_each(|journal| journal.length.store_relaxed(0));
    let is_sound = |slot: &usize| {
        let chunk = fixed.task_chunks[slot / TASK_CHUNK].get();
        let index = chunk.index() + slot % TASK_CHUNK * Task::WORDS;
        !chunk.is_none() && copy.checked_at::<Task>(index).is_some()
    };
    let slots = &fixed.header.task_slots;
    slots.store_release((0..slots.get().min(MOST_SHARED_TASKS)).take_while(is_sound).count());
    let (words, mut alive) = (fixed.header.growth.get().pieces() * PIECE, BTreeMap::new());
    let kernel = Kernel::in_arena(copy, Interlock::Native)?;
    for task in kernel.tasks() {
        let (member, holds) = (task.member.get(), &task.holds.extra_length);
        holds.store_relaxed(holds.get().min(words));
        if !*alive.entry(member).or_insert_with(|| member != 0 && file::is_locked(file, member)) {
            task.id.store_release(TaskId::NONE);
        }
    }
    Report::of(&kernel)
}
