//! Clearing up after a task that has ended.
//!
//! Recovery changes only the kernel's tables. It never touches a key that the task held, which may
//! be gone: it nudges a waiter, and whoever looks at the key next finds that its holder is dead.
//!
//! It is done in a wide section, so no search meets a record that is changing hands. Each step can be
//! repeated, and the slot names its member until the last, so another process can finish it.

use crate::store::place::Partitions;
use crate::store::place::PointerTag;
use crate::store::records::{Outcome, Reading, Task, TaskId};
use crate::supervisor::queue::entry::{Scope, widen};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, membership, resources, waits};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{AtomicU32, Relaxed, SeqCst, fence};

impl Caller<'_> {
    /// Ends the task. The keys that it holds pass on as a dead task's.
    pub fn retire(self) {
        let _ = self.within(Scope::WIDE, |section| {
            retire(section, self.task);
            Ok(())
        });
    }
}

pub(super) fn retire(section: &Section<'_>, task: &Task) {
    let kernel = section.kernel;
    // Whoever ended its last wait may still be telling it.
    widen(section, Scope::of_wait(task));
    if task.wait_scope.get().is_waiting() {
        waits::conclude(section, task, Outcome::Withdrawn);
    }
    for request in section.arena.held_resources(task) {
        widen(
            section,
            Scope::linked(Partitions::only(section.arena.queue_of(request).partition())),
        );
        resources::release(section, request);
    }
    if task.id.get() != TaskId::NONE {
        erase_marks(kernel, task);
        kernel.dismiss_agent(task);
        kernel.with_tables(|tables| tables.declare_dead(task));
    }
    // Pairs with the fence in `set_holder`.
    fence(SeqCst);
    give_up_keys(section, task);
    section.settle(|queue| {
        contested::update_offer(section, queue);
        section.commit();
        // Each queue is left to its own waiters, who know its rule.
        let first = section.arena.first_waiter(queue);
        first.inspect(|first| section.nudge(section.arena.task_of(first)));
        // That one's process may be stopped.
        if kernel.arena.is_shared() && section.arena.length(queue) > 1 {
            kernel.raise_alarm();
        }
    });
    // Someone may still be working out its priorities.
    widen(section, Scope::of(task.home()));
    kernel.clear_holds(task);
    kernel.set_unwatched(task, false);
    kernel.with_tables(|tables| tables.free_slot(task));
}

fn give_up_keys(section: &Section<'_>, task: &Task) {
    let (kernel, member) = (section.kernel, task.member.get());
    for partition in task.awaited_in.get().iter() {
        widen(section, Scope::of(Partitions::only(partition)));
        while let Some(queue) = contested::first_held_by(section.arena, partition, task.slot.get())
        {
            contested::clear_holder(section, queue);
            section.unsettle(queue);
            section.commit();
        }
    }
    for (place, reading) in kernel.holds(task).map(|hold| hold.read()) {
        if reading != Reading::No {
            kernel.count_reader_death();
            widen(section, Scope::of(Partitions::only(place.partition(member))));
            let queue = membership::queue_for(section, place, member);
            queue.filter(|queue| queue.has_readers()).inspect(|queue| section.unsettle(queue));
        }
    }
}

/// Clears the ECBs that the record lists. A mark on any other stays, and counts for nothing.
fn erase_marks(kernel: &Kernel, task: &Task) {
    let (mark, tags) = (task.id.get().mark(), task.ecb_tags.get().to_le_bytes());
    for (place, tag) in task.ecbs.iter().zip(tags).take(task.ecb_count.get()) {
        if kernel.reaches(place.get(), task.member.get()) {
            // SAFETY: the task died inside its wait, so the program has not freed the ECB.
            let ecb: &AtomicU32 = unsafe { kernel.object(place.get(), PointerTag(tag)) };
            if kernel.is_native() {
                let _ = ecb.compare_exchange(mark, 0, Relaxed, Relaxed);
            } else if ecb.load(Relaxed) == mark {
                ecb.store(0, Relaxed);
            }
        }
    }
    task.ecb_count.store_relaxed(0);
}
