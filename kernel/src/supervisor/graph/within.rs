//! The way into the kernel for every call that changes a queue: a section, and then the changes of
//! priority that it has caused.

use crate::error::{Error, Result};
use crate::store::place::Place;
use crate::store::records::Task;
use crate::supervisor::graph::inheritance::pass_on_priorities;
use crate::supervisor::queue::entry::{Scope, in_section};
use crate::supervisor::queue::membership;
use crate::supervisor::queue::section::{Borrowers, Section};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{SeqCst, fence};

impl Kernel {
    #[inline]
    pub fn within<'k, T>(&'k self, scope: Scope, action: impl FnOnce(&Section<'k>) -> T) -> T {
        let mut left = None;
        let result = in_section(self, scope, |section| {
            let result = action(section);
            if !section.borrowers.get().is_empty() || section.to_lower.get().is_some() {
                pass_on_priorities(section);
                left = Some((section.borrowers.get(), section.to_lower.get()));
            }
            result
        });
        if let Some((borrowers, to_lower)) = left {
            self.finish_loans(borrowers, to_lower);
        }
        result
    }

    /// How many tasks are in the queue of a key or a semaphore.
    pub fn waiters(&self, place: Place) -> usize {
        self.within(Scope::of(self.partition(place)), |section| {
            membership::queue_at(section, place).map_or(0, |queue| self.arena.length(queue))
        })
    }

    /// Does what the section lacked the locks for, or could not do while it held any.
    #[cold]
    fn finish_loans<'k>(&'k self, borrowers: Borrowers, mut to_lower: Option<&'k Task>) {
        if !borrowers.is_empty() {
            in_section(self, Scope::WIDE, |section| {
                section.borrowers.set(borrowers);
                pass_on_priorities(section);
                to_lower = to_lower.or(section.to_lower.get());
            });
        }
        to_lower.inspect(|task| task.priorities.lower());
    }
}

impl<'k> Caller<'k> {
    /// As [`Kernel::within`], in the task's name.
    #[inline]
    pub fn within<T>(
        self,
        scope: Scope,
        action: impl FnOnce(&Section<'k>) -> Result<T>,
    ) -> Result<T> {
        self.kernel.within(scope, |section| self.check_is_own().and_then(|()| action(section)))
    }

    /// Fails in a child that a signal handler forked in the middle of this call, if the task has
    /// stayed with the parent.
    #[inline]
    pub fn check_is_own(self) -> Result<()> {
        let Self { kernel, task, id } = self;
        if task.id.get() == id
            && task.member.get() == kernel.member()
            && !kernel.is_left_behind(task)
        {
            return Ok(());
        }
        Err(Error::invalid("a signal handler forked during this call, which belongs to the parent"))
    }

    pub fn set_priority(self, priority: i32) {
        self.task.priorities.own.store_relaxed(priority);
        // Pairs with the fence in `set_holder`.
        fence(SeqCst);
        self.kernel.within(Scope::of(self.task.home()), |section| section.reconsider(self.id));
        self.update_fork_state();
    }
}
