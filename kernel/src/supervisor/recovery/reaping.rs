//! When to look for the dead. There is no daemon: whoever waits, or is about to fail, looks.

use crate::error::Result;
use crate::store::place::Partitions;
use crate::store::records::Task;
use crate::supervisor::queue::entry::Scope;
use crate::supervisor::queue::repair::repair;
use crate::supervisor::recovery::retire::retire;
use crate::supervisor::task::kernel::Kernel;

impl Kernel {
    /// Looks for the dead, unless someone has just done so. `urgent` is for a call whose answer would
    /// be wrong if a death had gone unnoticed. The caller holds no lock.
    #[inline]
    pub fn reap_if_due(&self, urgent: bool) {
        if self.arena.is_shared() {
            self.reap_members_if_due(urgent);
        }
        self.sweep_if_due(urgent);
    }

    /// Tries again, if the dead may be what fills a table.
    pub fn making_room<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        attempt().or_else(|_| {
            self.reap_dead_members();
            self.sweep_all();
            attempt()
        })
    }

    /// Retires the tasks of a process that is gone, or that has forked without them.
    #[cold]
    pub(super) fn reap(&self, is_dead: impl Fn(&Task) -> bool) {
        let is_left = |task: &&Task| task.member.get() != 0 && is_dead(task);
        self.within(Scope::WIDE, |section| {
            // Their records must first be as some commit had them.
            if self.is_native() {
                repair(self);
            }
            self.with_tables(|_| ());
            // No task may outlast its agent, in case this process is killed halfway.
            let remains = || self.slots().filter(is_left);
            remains().filter(|task| task.has_agent()).for_each(|task| retire(section, task));
            remains().for_each(|task| retire(section, task));
            // One of them may have raised a semaphore, and not told its waiters.
            if self.arena.header().untold_vs.get() != 0 {
                self.poke_all_in(Partitions::ALL);
            }
            // They may have stopped before they had passed a priority on.
            section.borrowers.update(|mut borrowers| {
                borrowers.may_be_any = true;
                borrowers
            });
        });
    }
}
