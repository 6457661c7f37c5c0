//! Clearing up after a task that has ended.
//!
//! Recovery changes only the kernel's tables. It never touches a key that the task held, which may
//! be gone: it nudges a waiter, and whoever looks at the key next finds that its holder is dead.

use super::holds::Reading;
use super::section::Section;
use super::task::{Outcome, Task, TaskId};

impl Section<'_> {
    pub fn retire(&self, task: &Task) {
        let (arena, header) = (self.arena(), self.header());
        self.conclude(task, Outcome::TimedOut);
        for queue in arena.list(&task.contested, |queue| &queue.next_contested) {
            self.set_holder(queue, None);
            self.unsettle(queue);
            self.commit();
        }
        for (place, reading) in self.kernel.holds(task).map(|hold| hold.read()) {
            if reading != Reading::No {
                self.set(&header.reader_deaths, header.reader_deaths.get() + 1);
                if let Some(queue) = self.queue(place) {
                    self.unsettle(queue);
                }
            }
        }
        self.settle(|queue| {
            if let Some(first) = self.first(queue) {
                self.nudge(self.task_of(first));
            }
        });
        self.clear_holds(task);
        self.write_obituary(task);
        self.set(&task.ecb_count, 0);
        self.set(&task.id, TaskId::NONE);
        self.set(&task.next_free, header.free_tasks.get());
        self.set(&header.free_tasks, arena.link(task));
        self.commit();
    }
}
