//! Taking the locks of a section.
//!
//! Only the holder of `WIDE` ever waits for a partition while it holds another. Any other section
//! waits for its first lock and only tries the rest, so locks can be taken in any order, and added
//! as the section finds that it needs them.

use crate::store::place::Partitions;
use crate::store::records::{Task, WIDE};
use crate::supervisor::queue::repair::{mend, repair};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;
use crate::system::identity::Inside;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// The locks that a section asks for.
#[derive(Clone, Copy)]
pub struct Scope {
    partitions: Partitions,
    with_linked: bool,
    is_wide: bool,
}

impl Scope {
    /// No partition yet, and the right to wait for any.
    pub const WIDE: Self = Self::of(Partitions::NONE).wide(true);
    pub const EVERYTHING: Self = Self::of(Partitions::ALL).wide(true);

    #[inline]
    pub const fn of(partitions: Partitions) -> Self {
        Self { partitions, with_linked: false, is_wide: false }
    }

    /// These partitions and all that waiting lists link them to. Serving a queue of semaphores or
    /// resources takes that, since a waiter is served in all its queues at once.
    #[inline]
    pub const fn linked(partitions: Partitions) -> Self {
        Self { partitions, with_linked: true, is_wide: false }
    }

    /// What guards the task's wait, or guarded its last.
    pub fn of_wait(task: &Task) -> Self {
        Self::linked(task.wait_scope.get().partitions())
    }

    pub const fn wide(self, is_wide: bool) -> Self {
        Self { is_wide, ..self }
    }
}

#[inline]
fn take(kernel: &Kernel, lock: usize) {
    while kernel.lock(lock).enter().is_err() {
        repair(kernel);
    }
}

/// Runs `action` in a section. Whoever may change a priority goes through
/// [`Kernel::within`](crate::supervisor::task::kernel::Kernel::within) instead.
#[inline]
pub fn in_section<'k, T>(
    kernel: &'k Kernel,
    scope: Scope,
    action: impl FnOnce(&Section<'k>) -> T,
) -> T {
    let _visit = kernel.software_mutex().map(|mutex| mutex.enter(kernel.seat()));
    let _inside = Inside::begin();
    let section = if kernel.is_native() { enter(kernel, scope) } else { enter_software(kernel) };
    let result = action(&section);
    section.end();
    result
}

#[inline]
fn enter(kernel: &Kernel, scope: Scope) -> Section<'_> {
    let Some(first) = scope.partitions.iter().next().filter(|_| !scope.is_wide) else {
        return enter_wide(kernel, scope);
    };
    take(kernel, first);
    let section = Section::new(kernel, first);
    let is_linked = || kernel.arena.fixed().partitions[first].linked.get() != Partitions::NONE;
    if (scope.partitions.has_several() || scope.with_linked && is_linked())
        && !widen(&section, scope)
    {
        section.end();
        return enter_wide(kernel, scope);
    }
    section
}

#[cold]
fn enter_wide(kernel: &Kernel, scope: Scope) -> Section<'_> {
    take(kernel, WIDE);
    let section = Section::new(kernel, WIDE);
    widen(&section, scope);
    section
}

/// The mutex stands for every lock. The word of `WIDE` says that a section has begun and not ended.
#[cold]
fn enter_software(kernel: &Kernel) -> Section<'_> {
    let (section, entered) = (Section::new(kernel, WIDE), kernel.lock(WIDE).word);
    section.held.set(Partitions::ALL);
    if entered.load(Relaxed) != 0 {
        kernel.roll_back(WIDE);
        mend(&section);
    }
    entered.store(1, Relaxed);
    compiler_fence(SeqCst);
    section
}

/// Adds the scope's partitions to the section. One that is not wide may fail to get them all.
pub fn widen(section: &Section<'_>, scope: Scope) -> bool {
    let kernel = section.kernel;
    let (mut wanted, mut had) = (scope.partitions, Partitions::NONE);
    while let Some(next) = wanted.without(had).iter().next() {
        let only = Partitions::only(next);
        if !section.holds(only) {
            if section.is_wide.get() {
                take(kernel, next);
            } else if !kernel.lock(next).try_enter() {
                return false;
            }
            section.held.set(section.held.get().with(only));
        }
        had = had.with(only);
        if scope.with_linked {
            wanted = wanted.with(kernel.arena.fixed().partitions[next].linked.get());
        }
    }
    true
}

/// Makes the section wide, unless another is.
pub fn go_wide(section: &Section<'_>) -> bool {
    section.is_wide.set(section.is_wide.get() || section.kernel.lock(WIDE).try_enter());
    section.is_wide.get()
}

/// As `widen`, but it fails only if another section is wide.
pub fn insist(section: &Section<'_>, scope: Scope) -> bool {
    widen(section, scope) || go_wide(section) && widen(section, scope)
}

/// Holds the task's wait still until the section ends, if it has one, which is true. None if that
/// takes locks that are not to be had.
pub fn pin(section: &Section<'_>, task: &Task) -> Option<bool> {
    loop {
        let wait = task.wait_scope.get();
        if !wait.is_waiting() {
            return Some(false);
        }
        if !insist(section, Scope::linked(wait.partitions())) {
            return None;
        }
        if task.wait_scope.get() == wait {
            return Some(true);
        }
    }
}
