//! Taking over from threads that stopped for good inside a section, and from those that gave up on one.
//!
//! A thread's journal covers all its locks, so they are taken over together. A repair waits for no
//! lock but `REPAIR`, so any section may make one on its way.

use crate::interlock::native::Refusal;
use crate::store::place::{PARTITIONS, Partitions};
use crate::store::records::{Outcome, REPAIR, Ticket};
use crate::supervisor::queue::entry::Stalled;
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, steps, waits};
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{SeqCst, fence};
use crate::system::clock::Deadline;

/// Repairs and frees every lock that is abandoned. It is for the native interlock.
#[cold]
pub fn repair(kernel: &Kernel, deadline: Deadline) -> Result<(), Stalled> {
    loop {
        match kernel.lock(REPAIR).enter(deadline) {
            Err(Refusal::Stalled(holder)) => return Err(Stalled::by(kernel, holder)),
            Err(Refusal::Abandoned) if !kernel.lock(REPAIR).take_over() => {}
            _ => break,
        }
    }
    let mut taken = Partitions::NONE;
    // A process may die halfway through a pass.
    loop {
        let more = (0..PARTITIONS).filter(|&partition| kernel.lock(partition).take_over());
        match more.map(Partitions::only).collect() {
            Partitions::NONE => break,
            more => taken = taken.with(more),
        }
    }
    taken.iter().for_each(|lock| kernel.roll_back(lock));
    if let Some(first) = taken.iter().next() {
        let section = Section::new(kernel, first);
        section.held.set(taken);
        mend(&section);
        section.end();
    }
    kernel.lock(REPAIR).leave();
    Ok(())
}

/// Whether a lock is abandoned, or a repair has begun and not ended.
pub fn is_needed(kernel: &Kernel) -> bool {
    (0..PARTITIONS).any(|partition| kernel.lock(partition).is_abandoned())
        || kernel.lock(REPAIR).holder() != 0
}

/// What was committed may have left waits half begun or half ended, waiters that could go on, and
/// some that were not told.
#[cold]
pub(super) fn mend(section: &Section<'_>) {
    section.held.get().iter().for_each(|partition| contested::mark_holders(section, partition));
    review_waits(section);
}

/// Takes the tasks that have [deserted](Ticket::Deserted) out of their queues. The section has every
/// partition that its own are linked to.
#[cold]
pub(super) fn evict_deserters(section: &Section<'_>) {
    for partition in section.held.get().iter() {
        section.arena.fixed().partitions[partition].has_deserters.store_racing(false);
    }
    // Pairs with the fence of a task that deserts: one whose flag this erased is seen below.
    fence(SeqCst);
    review_waits(section);
}

/// Each queue is left to its own waiters, who know its rule.
fn review_waits(section: &Section<'_>) {
    let (kernel, held) = (section.kernel, section.held.get());
    for task in kernel.tasks() {
        let wait = task.wait_scope.get();
        if wait.is_waiting() && held.includes(wait.partitions()) {
            match (task.outcome.get(), task.ticket.get()) {
                (Outcome::Open, Ticket::Deserted) => {
                    waits::conclude(section, task, Outcome::Withdrawn)
                }
                (Outcome::Open, _) => steps::make_ready(section, task),
                (outcome, _) => waits::conclude(section, task, outcome),
            }
        }
    }
    section.settle(|_| {});
    kernel.poke_all_in(held);
}
