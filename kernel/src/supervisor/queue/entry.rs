//! Taking the locks of a section.
//!
//! A section waits for its locks only as it begins, and in ascending order. Later it only tries for
//! more, and if that fails its work is done by one that begins with them all. Nobody keeps a lock
//! while waiting for a holder that has stalled, so a stopped process holds up only its own partitions.

use crate::error::{Error, ErrorKind};
use crate::interlock::native::{Refusal, holder_in};
use crate::interlock::seated::{SeatedMutex, Visit};
use crate::interlock::{Occupants, USUAL_PATIENCE};
use crate::store::place::Partitions;
use crate::store::records::{Owner, SOFTWARE, Task};
use crate::supervisor::queue::calls;
use crate::supervisor::queue::repair::{evict_deserters, mend, repair};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{Relaxed, SeqCst, fence};
use crate::system::clock::{self, Deadline, MILLISECOND, Nanos, SECOND};
use crate::system::identity::Inside;
use crate::system::thread;

/// The least time without a section after which a software mutex counts as stalled.
const SOFTWARE_PATIENCE: Nanos = 10 * MILLISECOND;

/// The locks that a section asks for.
#[derive(Clone, Copy)]
pub struct Scope {
    partitions: Partitions,
    with_linked: bool,
}

impl Scope {
    /// For what needs a section only under a software interlock.
    pub const SOFTWARE: Self = Self::of(Partitions::NONE);
    pub const EVERYTHING: Self = Self::of(Partitions::ALL);

    #[inline]
    pub const fn of(partitions: Partitions) -> Self {
        Self { partitions, with_linked: false }
    }

    /// These partitions and all that waiting lists link them to. Serving a queue of semaphores or
    /// resources takes that, since a waiter is served in all its queues at once.
    #[inline]
    pub const fn linked(partitions: Partitions) -> Self {
        Self { partitions, with_linked: true }
    }

    /// What guards the task's wait, or guarded its last.
    pub fn of_wait(task: &Task) -> Self {
        Self::linked(task.wait_scope.get().partitions())
    }

    pub fn with(self, more: Partitions) -> Self {
        Self { partitions: self.partitions.with(more), ..self }
    }
}

/// The deadline has passed while another process, which is not going on, has a lock that was needed.
#[derive(Clone, Copy)]
pub struct Stalled {
    /// Linux's number for that process, or 0.
    process: u32,
}

impl Stalled {
    pub(super) fn by(kernel: &Kernel, holder: u64) -> Self {
        Self { process: kernel.life(Owner(holder)).map_or(0, |life| life.process.get()) }
    }
}

impl From<Stalled> for Error {
    #[cold]
    fn from(Stalled { process }: Stalled) -> Self {
        const WHY: &str = "is stopped inside a lock of the kernel, which was not to be had in time";
        match process {
            0 => Self::new(ErrorKind::TimedOut, format_args!("another process {WHY}")),
            _ => Self::new(ErrorKind::TimedOut, format_args!("process {process} {WHY}")),
        }
    }
}

#[inline]
fn take(kernel: &Kernel, lock: usize, deadline: Deadline) -> Result<(), Stalled> {
    loop {
        match kernel.lock(lock).enter(deadline) {
            Ok(()) => return Ok(()),
            Err(Refusal::Abandoned) => repair(kernel, deadline)?,
            Err(Refusal::Stalled(holder)) => return Err(Stalled::by(kernel, holder)),
        }
    }
}

/// Runs `action` in a section. Whoever may change a priority goes through
/// [`Kernel::within`](crate::supervisor::task::kernel::Kernel::within) instead.
#[inline]
pub fn in_section<'k, T>(
    kernel: &'k Kernel,
    scope: Scope,
    deadline: Deadline,
    action: impl FnOnce(&Section<'k>) -> T,
) -> Result<T, Stalled> {
    let (result, not_found) = run(kernel, scope, deadline, action)?;
    not_found.inspect(|task| pass_on_calls(kernel, task));
    Ok(result)
}

/// Behind a stopped process, the waiters' ticks do this.
#[cold]
fn pass_on_calls<'k>(kernel: &'k Kernel, mut task: &'k Task) {
    while let Ok(((), Some(next))) =
        run(kernel, Scope::of_wait(task), Deadline::Now, |section| calls::pass_on(section, task))
    {
        task = next;
    }
}

#[inline(always)]
fn run<'k, T>(
    kernel: &'k Kernel,
    scope: Scope,
    deadline: Deadline,
    action: impl FnOnce(&Section<'k>) -> T,
) -> Result<(T, Option<&'k Task>), Stalled> {
    let _visit = kernel.software_mutex().map(|mutex| visit(kernel, mutex, deadline)).transpose()?;
    let _inside = Inside::begin();
    let _busy = kernel.busy();
    let section =
        if kernel.is_native() { enter(kernel, scope, deadline)? } else { enter_software(kernel) };
    let result = action(&section);
    Ok((result, section.end()))
}

#[inline]
fn enter(kernel: &Kernel, scope: Scope, deadline: Deadline) -> Result<Section<'_>, Stalled> {
    let first = scope.partitions.iter().next().unwrap_or(0);
    take(kernel, first, deadline)?;
    let (section, partition) =
        (Section::new(kernel, first), &kernel.arena.fixed().partitions[first]);
    if scope.partitions.has_several()
        || scope.with_linked && partition.linked.get() != Partitions::NONE
        || partition.has_deserters.get()
    {
        return enter_rest(section, scope, deadline);
    }
    Ok(section)
}

/// For a section that has the first lock of its scope.
fn enter_rest(
    mut section: Section<'_>,
    mut scope: Scope,
    deadline: Deadline,
) -> Result<Section<'_>, Stalled> {
    let (kernel, partitions) = (section.kernel, &section.arena.fixed().partitions);
    loop {
        let stalled = scope.partitions.without(section.held.get()).iter().find(|&next| {
            let taken = take(kernel, next, Deadline::Now);
            taken.inspect(|()| section.add(next)).is_err()
        });
        if stalled.is_none() && widen(&section, scope) {
            let held = section.held.get();
            if !held.iter().any(|partition| partitions[partition].has_deserters.get()) {
                return Ok(section);
            }
            if widen(&section, Scope::linked(held)) {
                evict_deserters(&section);
                return Ok(section);
            }
        }
        scope = scope.with(section.wanted());
        section.end();
        if let Some(stalled) = stalled {
            take(kernel, stalled, deadline)?;
            kernel.lock(stalled).leave();
        }
        let first = scope.partitions.iter().next().unwrap_or(0);
        take(kernel, first, deadline)?;
        section = Section::new(kernel, first);
    }
}

/// The mutex masks signals, so the thread steps out of line for as long as it is stalled.
#[cold]
fn visit<'k>(
    kernel: &'k Kernel,
    mutex: SeatedMutex<'k>,
    deadline: Deadline,
) -> Result<Visit<'k>, Stalled> {
    let software = &kernel.arena.fixed().partitions[SOFTWARE];
    let (holder, stalled_at) = (|| holder_in(software.lock.load(Relaxed)), &software.stalled_at);
    let patience = || match holder() {
        // Any participant may be the one that is in the way.
        0 if mutex.strangers().any(|stranger| kernel.patience(stranger) == 0) => 0,
        0 => SECOND,
        holder => kernel.patience(holder),
    };
    let mut unchanged = (u64::MAX, 0);
    let mut is_stalled = || {
        let sections = software.stamps.get() + 1;
        if sections != unchanged.0 {
            unchanged = (sections, clock::now());
        }
        let waited = clock::now() - unchanged.1;
        let is_ours =
            mutex.strangers().next().is_none() || holder() != 0 && !kernel.is_foreign(holder());
        if is_ours {
            false
        } else if stalled_at.get() == sections {
            // The process that was stopped may since have been killed or continued.
            waited >= patience().min(USUAL_PATIENCE)
        } else if waited >= SOFTWARE_PATIENCE && waited >= patience() {
            stalled_at.store_racing(sections);
            true
        } else {
            false
        }
    };
    loop {
        match mutex.enter(kernel.seat(), &mut is_stalled) {
            Some(visit) => return Ok(visit),
            None if deadline.has_passed() => return Err(Stalled::by(kernel, holder())),
            None => thread::nap(MILLISECOND),
        }
    }
}

/// The mutex stands for every lock. One lock's word says that a section has begun and not ended.
#[cold]
fn enter_software(kernel: &Kernel) -> Section<'_> {
    let (section, entered) = (Section::new(kernel, SOFTWARE), kernel.lock(SOFTWARE));
    let was_abandoned = entered.word.load(Relaxed) != 0;
    section.held.set(Partitions::ALL);
    entered.word.store(entered.mine(), Relaxed);
    // Pairs with the fence of a task that deserts.
    fence(SeqCst);
    if was_abandoned {
        kernel.roll_back(SOFTWARE);
        mend(&section);
    } else if kernel.arena.fixed().partitions[SOFTWARE].has_deserters.get() {
        evict_deserters(&section);
    }
    section
}

/// Adds the scope's partitions to the section, if they are to be had at once.
pub fn widen(section: &Section<'_>, scope: Scope) -> bool {
    let kernel = section.kernel;
    let (mut wanted, mut had) = (scope.partitions, Partitions::NONE);
    while let Some(next) = wanted.without(had).iter().next() {
        let only = Partitions::only(next);
        if !section.holds(only) {
            if section.missed.get().includes(only) || !kernel.lock(next).try_enter() {
                section.missed.set(section.missed.get().with(wanted.without(section.held.get())));
                return false;
            }
            section.add(next);
        }
        had = had.with(only);
        if scope.with_linked {
            wanted = wanted.with(kernel.arena.fixed().partitions[next].linked.get());
        }
    }
    true
}

/// Holds the task's wait still until the section ends, if it has one, which is true. None if that
/// takes locks that are not to be had.
pub fn pin(section: &Section<'_>, task: &Task) -> Option<bool> {
    loop {
        let wait = task.wait_scope.get();
        if !wait.is_waiting() {
            return Some(false);
        }
        if !widen(section, Scope::linked(wait.partitions())) {
            return None;
        }
        if task.wait_scope.get() == wait {
            return Some(true);
        }
    }
}
