//! Ending a wait without its locks, when the time is up and a stopped process has one of them.
//!
//! A grant and a desertion both change the waiter's *ticket* by compare-and-swap, so they have one
//! winner. The task is then *loose*: its record is still part of the old wait, and it can join no
//! queue until it has been in those partitions again. Whoever enters them first evicts it, before
//! any rule can look at an object that the task may have freed.

use crate::interlock::Occupants;
use crate::interlock::native::holder_in;
use crate::store::field::Bits;
use crate::store::place::Partitions;
use crate::store::records::{Outcome, SOFTWARE, Ticket};
use crate::supervisor::queue::entry::{Scope, Stalled, in_section};
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{AcqRel, Acquire, Relaxed, SeqCst, fence};
use crate::system::clock::Deadline;

impl Caller<'_> {
    /// None if a thread of this process may be using the wait's objects: look again.
    #[cold]
    pub fn desert(self) -> Option<Outcome> {
        let (kernel, task) = (self.kernel, self.task);
        let (partitions, is_native) = (task.wait_scope.get().partitions(), kernel.is_native());
        let locks = if is_native { partitions } else { Partitions::only(SOFTWARE) };
        let (open, deserted) = (Ticket::Open.to_bits(), Ticket::Deserted.to_bits());
        if task.ticket.word().compare_exchange(open, deserted, AcqRel, Acquire).is_ok() {
            fence(SeqCst);
            for lock in locks.iter() {
                kernel.arena.fixed().partitions[lock].has_deserters.store_racing(true);
            }
            // Those behind it may be able to go on.
            kernel.poke_all_in(partitions);
        }
        // Pairs with the fence in `enter_software`.
        fence(SeqCst);
        let mut holders = locks.iter().map(|lock| match is_native {
            true => kernel.lock(lock).holder(),
            false => holder_in(kernel.lock(lock).word.load(Relaxed)),
        });
        holders.all(|holder| holder == 0 || kernel.is_foreign(holder)).then(|| {
            task.is_loose.store_relaxed(true);
            if task.ticket.get() == Ticket::Granted {
                task.outcome.get()
            } else {
                Outcome::Withdrawn
            }
        })
    }

    #[inline]
    pub fn is_loose(self) -> bool {
        self.task.is_loose.get()
    }

    /// Whether it is loose, and its last wait was in any of these partitions.
    #[inline]
    pub fn is_loose_in(self, partitions: impl FnOnce() -> Partitions) -> bool {
        self.is_loose() && self.task.wait_scope.get().partitions().overlaps(partitions())
    }

    /// Waits until no section is busy with a loose task's last wait.
    #[cold]
    pub fn tie_up(self, deadline: Deadline) -> Result<(), Stalled> {
        in_section(self.kernel, Scope::of_wait(self.task), deadline, |_| {
            self.task.is_loose.store_relaxed(false);
        })
    }

    /// Call before changing the task's list of resources, to which a grant may still be adding.
    #[inline]
    pub fn tie_up_grant(self, deadline: Deadline) -> Result<(), Stalled> {
        let is_unfinished = self.is_loose() && self.task.ticket.get() == Ticket::Granted;
        if is_unfinished { self.tie_up(deadline) } else { Ok(()) }
    }
}
