//! Taking over from threads that stopped for good inside a section.
//!
//! Such a thread's journal covers all its locks, so they are taken over together. A repair waits for
//! no lock but `REPAIR`, so any section may make one on its way.

use crate::store::place::{PARTITIONS, Partitions};
use crate::store::records::{Outcome, REPAIR, WIDE};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, steps, waits};
use crate::supervisor::task::kernel::Kernel;

/// Repairs and frees every lock that is abandoned. It is for the native interlock.
#[cold]
pub fn repair(kernel: &Kernel) {
    kernel.lock(REPAIR).enter_or_take_over();
    let (mut taken, mut has_wide) = (Partitions::NONE, false);
    // A process may die halfway through a pass.
    loop {
        let before = (taken, has_wide);
        let more = (0..PARTITIONS).filter(|&partition| kernel.lock(partition).take_over());
        taken = taken.with(more.map(Partitions::only).collect());
        has_wide |= kernel.lock(WIDE).take_over();
        if (taken, has_wide) == before {
            break;
        }
    }
    let locks = || taken.iter().chain(has_wide.then_some(WIDE));
    locks().for_each(|lock| kernel.roll_back(lock));
    if let Some(first) = locks().next() {
        let section = Section::new(kernel, first);
        section.held.set(taken);
        section.is_wide.set(has_wide);
        mend(&section);
        section.end();
    }
    kernel.lock(REPAIR).leave();
}

/// What was committed may have left waits half begun or half ended, waiters that could go on, and
/// some that were not told. Each queue is left to its own waiters, who know its rule.
#[cold]
pub(super) fn mend(section: &Section<'_>) {
    let (kernel, held) = (section.kernel, section.held.get());
    held.iter().for_each(|partition| contested::mark_holders(section, partition));
    for task in kernel.tasks() {
        let wait = task.wait_scope.get();
        if wait.is_waiting() && held.includes(wait.partitions()) {
            match task.outcome.get() {
                Outcome::Open => steps::make_ready(section, task),
                outcome => waits::conclude(section, task, outcome),
            }
        }
    }
    section.settle(|_| {});
    kernel.poke_all_in(held);
}
