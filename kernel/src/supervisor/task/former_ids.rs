//! In a shared kernel, the thread that forks has to be a new task in the child, of a new member,
//! while the process's own keys still bear the ids of the parent's tasks.

use crate::store::field::Bits;
use crate::store::records::TaskId;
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

    /// What the task that had this id is called now.
    #[inline]
    pub fn latest(&self, id: TaskId) -> TaskId {
        let newest = self.0[0].load(Relaxed);
        let is_former = newest != 0 && self.0.iter().any(|old| old.load(Relaxed) == id.to_bits());
        if is_former { TaskId::from_bits(newest) } else { id }
    }
}
