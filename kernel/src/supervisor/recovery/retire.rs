//! Clearing up after a task that has ended.
//!
//! Recovery changes only the kernel's tables. It never touches a key that the task held, which may
//! be gone: it nudges a waiter, and whoever looks at the key next finds that its holder is dead.

use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::Reading;
use crate::supervisor::task::table::{Outcome, Task, TaskId};
use crate::system::atomic::{AtomicU32, Relaxed};

impl Section<'_> {
    pub fn retire(&self, task: &Task) {
        let (arena, header) = (self.arena(), self.header());
        self.conclude(task, Outcome::Withdrawn);
        for queue in arena.list(&task.contested, |queue| &queue.next_contested) {
            self.set_holder(queue, None);
            self.unsettle(queue);
            self.commit();
        }
        self.held_resources(task).for_each(|request| self.release_resource(request));
        for (place, reading) in self.kernel.holds(task).map(|hold| hold.read()) {
            if reading != Reading::No {
                self.kernel.count_reader_death();
                if let Some(queue) = self.queue_for(task, place) {
                    self.unsettle(queue);
                }
            }
        }
        self.settle(|queue| {
            self.update_offer(queue);
            self.nudge_first(queue);
            // The first waiter's process may be stopped.
            if self.length(queue) > 1 {
                self.raise_alarm();
            }
        });
        self.erase_marks(task);
        self.dismiss_agent(task);
        self.clear_holds(task);
        self.write_obituary(task);
        self.set(&task.ecb_count, 0);
        self.set(&task.id, TaskId::NONE);
        self.set(&task.thread, 0);
        self.set(&task.member, 0);
        self.set(&task.next_free, header.free_tasks.get());
        self.set(&header.free_tasks, arena.link(task));
        self.commit();
    }

    /// Clears the ECBs that the record lists. A mark on any other stays, and counts for nothing.
    fn erase_marks(&self, task: &Task) {
        let mark = task.id.get().mark();
        let listed = task.ecbs.iter().take(task.ecb_count.get());
        for place in listed.filter(|place| self.kernel.reaches(place.get(), task.member.get())) {
            // SAFETY: the task died inside its wait, so the program has not freed the ECB.
            let ecb: &AtomicU32 = unsafe { self.kernel.object(place.get()) };
            if self.kernel.is_native() {
                let _ = ecb.compare_exchange(mark, 0, Relaxed, Relaxed);
            } else if ecb.load(Relaxed) == mark {
                ecb.store(0, Relaxed);
            }
        }
    }
}
