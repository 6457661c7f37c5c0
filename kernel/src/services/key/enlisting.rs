//! A place in a key's queue that one task takes for another, which a broadcast need then not wake.

use super::serve::serve;
use super::{Acquired, RawKey};
use crate::error::Result;
use crate::store::records::{Service, Standing, Task, TaskId, Traits, VictimRank};
use crate::supervisor::queue::membership::Target;
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{contested, waits};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::{self, Deadline};

impl RawKey {
    /// Puts a condition variable's waiter, whose wait there has just ended, into the queue of this
    /// key, which `holder` has and is running.
    pub(crate) fn enlist<'k>(
        &self,
        section: &Section<'k>,
        holder: Caller<'k>,
        task: &'k Task,
    ) -> Result<()> {
        self.freeze(section);
        task.rank.store_relaxed(VictimRank::Firm);
        waits::announce(section, task, self.partition(holder.kernel), Service::Key);
        let target = Target::of(section, self.object(holder.kernel));
        let (request, fresh) = waits::join(section, task, target, Traits::EXCLUSIVE)?;
        fresh.init(&request.wants[0], 0);
        // Any cycle through it is one that the holder has yet to close.
        section.set(&task.standing, Standing::Searched);
        task.since.store_relaxed(clock::now());
        waits::open(section, task);
        contested::set_holder(section, section.arena.queue_of(request), holder.id);
        section.commit();
        Ok(())
    }

    /// For a task that was [enlisted](Self::enlist).
    pub(crate) fn finish_enlisted(&self, me: Caller<'_>) -> Result<Acquired> {
        self.conclusion(me, me.finish_wait(Deadline::Never, false, serve))
    }

    pub(crate) fn is_held_by(&self, task: TaskId) -> bool {
        self.state.get().holder() == Some(task)
    }
}
