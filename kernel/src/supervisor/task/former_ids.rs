//! In a shared kernel, the thread that forks has to be a new task in the child, of a new member,
//! while the process's own keys still bear the ids of the parent's tasks.

use crate::store::field::Bits;
use crate::store::place::Place;
use crate::store::records::TaskId;
use crate::supervisor::task::kernel::Kernel;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A key can be held through this many forks in a row.
const FORKS: usize = 32;

/// The ids that the forking thread has had, the newest first. They change only before any other
/// thread of the child has a task.
#[derive(Default)]
pub struct FormerIds([AtomicU64; FORKS]);

impl FormerIds {
    /// Notes that the task which was `parent` is now `heir`.
    pub fn pass_on(&self, parent: TaskId, heir: TaskId) {
        let ids = &self.0;
        let same_line = ids[0].load(Relaxed) == parent.to_bits();
        for newer in (0..FORKS - 1).rev() {
            ids[newer + 1].store(if same_line { ids[newer].load(Relaxed) } else { 0 }, Relaxed);
        }
        ids[1].store(parent.to_bits(), Relaxed);
        ids[0].store(heir.to_bits(), Relaxed);
    }
}

impl Kernel {
    /// The live task that holds the key at `place`, whose word says `id`.
    #[inline]
    pub fn true_holder(&self, id: TaskId, place: Place) -> Option<TaskId> {
        let ids = &self.former_ids.0;
        let forked = !place.is_common() && ids[0].load(Relaxed) != 0;
        let inherited = forked && ids.iter().any(|old| old.load(Relaxed) == id.to_bits());
        let id = if inherited { TaskId::from_bits(ids[0].load(Relaxed)) } else { id };
        self.task(id).filter(|task| self.reaches(place, task.member.get())).map(|_| id)
    }
}
