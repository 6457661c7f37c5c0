//! Priority inheritance. The holder of a PRIORITY key stands in other queues at its best waiter's
//! priority, and Linux runs it at its best real-time waiter's.
//!
//! Working out a task's priorities can be repeated at will, so a section that cannot get a lock for
//! it leaves the task on its list, and the call finishes the list in one that begins with that lock.

use crate::store::place::{PARTITIONS, Partitions};
use crate::store::records::{Loan, Queue, Request, Standing, Task, TaskId, Turn};
use crate::supervisor::queue::entry::{Scope, pin, widen};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, membership, order, steps};
use crate::system::atomic::{SeqCst, fence};
use crate::system::scheduler::Scheduling;
use crate::system::thread;
use std::cmp::Reverse;

impl Task {
    /// The partition whose lock guards its priorities.
    pub fn home(&self) -> Partitions {
        Partitions::only(self.slot.get() % PARTITIONS)
    }
}

/// Carries changes of priority along the chains of waits. False if some are left for lack of a lock.
pub fn pass_on_priorities(section: &Section<'_>) -> bool {
    let mut sweep = 0..0;
    loop {
        let mut borrowers = section.borrowers.get();
        if sweep.is_empty() && std::mem::take(&mut borrowers.may_be_any) {
            sweep = 0..section.kernel.slot_count();
        }
        let next = borrowers.pop().or_else(|| sweep.next());
        section.borrowers.set(borrowers);
        let Some(task) = next.map(|slot| section.kernel.slot(slot)) else { return true };
        let id = task.id.get();
        section.commit();
        if id != TaskId::NONE && work_out(section, task).is_none() {
            section.borrowers.update(|mut left| {
                left.may_be_any |= !sweep.is_empty();
                left
            });
            section.reconsider(id);
            return false;
        }
    }
}

/// The best that the task is offered, by the keys that it holds alone and those that it reads.
fn best_offer(section: &Section<'_>, task: &Task) -> Option<Loan> {
    let (awaited_in, mut best) = (task.awaited_in.get(), Loan::NONE);
    widen(section, Scope::of(awaited_in)).then_some(())?;
    for partition in awaited_in.iter() {
        best = best.best(contested::best_offer(section.arena, partition, task.slot.get()));
    }
    for hold in section.kernel.holds(task).filter(|hold| hold.terms.get().lends) {
        let Some((place, partition)) = membership::read_by(task, hold) else { continue };
        widen(section, Scope::of(partition)).then_some(())?;
        let queue = membership::queue_read_by(section, task, hold, place);
        best = queue.map_or(best, |queue| best.best(queue.offer.get()));
    }
    Some(best)
}

fn work_out<'k>(section: &Section<'k>, task: &'k Task) -> Option<()> {
    let (arena, priorities) = (section.arena, &task.priorities);
    widen(section, Scope::of(task.home())).then_some(())?;
    if task.id.get() == TaskId::NONE {
        return Some(());
    }
    let own = Loan { priority: priorities.own.get(), realtime: 0 };
    let Loan { priority, realtime } = best_offer(section, task)?.best(own);
    priorities.effective.store_relaxed(priority);
    // Another process can end a loan, but only the task's own can tell Linux.
    let overdue = realtime == 0 && priorities.before_loan.get().is_some();
    if overdue || realtime != priorities.borrowed.get() {
        lend(section, task, realtime);
    }
    // Pairs with the fence of a task that arrives in a priority queue.
    fence(SeqCst);
    if pin(section, task)? {
        for request in arena.requests(task) {
            let queue = arena.queue_of(request);
            if queue.discipline() == Queue::Priority {
                let lendable = priorities.lendable_in(queue);
                order::change_traits(section, request, |traits| traits.lending(lendable));
                change_priority(section, request, priority);
                contested::update_offer(section, queue);
                section.commit();
            }
        }
    }
    Some(())
}

fn change_priority(section: &Section<'_>, request: &Request, priority: i32) {
    let (arena, turn) = (section.arena, Turn { priority: Reverse(priority), ..request.turn() });
    if turn == request.turn() {
        return;
    }
    match arena.as_step(request) {
        Some(step) => steps::change_turn(section, step, turn),
        None => order::change_turn(section, request, turn),
    }
    // Readers and writers have changed places, which can let a reader in, or close a cycle.
    if arena.queue_of(request).has_readers() {
        let task = arena.task_of(request);
        if task.standing.get() == Standing::Searched {
            section.set(&task.standing, Standing::Moved);
        }
        section.nudge(task);
    }
}

fn lend<'k>(section: &Section<'k>, task: &'k Task, borrowed: i32) {
    let (priorities, thread) = (&task.priorities, task.thread.get());
    let falls = borrowed <= priorities.borrowed.get();
    priorities.borrowed.store_relaxed(borrowed);
    if thread == 0 || !section.kernel.is_own_thread(task) {
        return;
    }
    if falls && thread == thread::id() {
        // Lowered here, it could lose its processor while it holds locks.
        return section.to_lower.set(Some(task));
    }
    // Pairs with the fence in `Priorities::lower`.
    fence(SeqCst);
    if let Some(own) = priorities.before_loan.get().or_else(|| Scheduling::of(thread)) {
        priorities.before_loan.store_release(Some(own));
        own.apply_with_loan(borrowed, thread);
        priorities.before_loan.store_release(Some(own).filter(|_| borrowed > 0));
    }
}
