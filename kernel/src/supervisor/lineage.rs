//! What the forking thread brings into the child when the kernel is shared. There it has to be a
//! new task, of a new member, while the process's own keys still bear the ids of the parent's tasks.

use super::holds::{Reading, Terms};
use super::kernel::{Kernel, Place};
use super::record::Bits;
use super::section::Section;
use super::task::{Caller, Task, TaskId};
use crate::error::Result;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A key can be held through this many forks in a row.
const FORKS: usize = 32;

/// The ids that the forking thread has had, the newest first. Only a child that has one thread
/// writes them.
#[derive(Default)]
pub struct Lineage([AtomicU64; FORKS]);

/// The forking task, as it was at the fork.
pub struct Legacy {
    id: TaskId,
    name: Option<Vec<u8>>,
    priority: i32,
    holds: Vec<((Place, Reading), u32, Terms)>,
}

impl Section<'_> {
    pub(super) fn legacy(&self, task: &Task) -> Legacy {
        let own = self.kernel.holds(task).filter(|hold| !hold.place().is_common());
        Legacy {
            id: task.id.get(),
            name: self.arena().read_text(&task.name),
            priority: task.priorities.own.get(),
            holds: own.map(|hold| (hold.read(), hold.serial(), hold.terms.get())).collect(),
        }
    }
}

impl Caller<'_> {
    pub(super) fn inherit(self, legacy: &Legacy) -> Result<()> {
        let ids = &self.kernel.lineage.0;
        let same_line = ids[0].load(Relaxed) == legacy.id.to_bits();
        for newer in (0..FORKS - 1).rev() {
            ids[newer + 1].store(if same_line { ids[newer].load(Relaxed) } else { 0 }, Relaxed);
        }
        ids[1].store(legacy.id.to_bits(), Relaxed);
        ids[0].store(self.id.to_bits(), Relaxed);
        for &((place, reading), serial, terms) in &legacy.holds {
            let hold = self.add_hold(place, terms)?;
            hold.note_serial(serial);
            hold.mark(reading);
        }
        let section = self.enter();
        section.set(&self.task.priorities.own, legacy.priority);
        section.reconsider(self.task);
        section.name_task(self.task, legacy.name.as_deref().unwrap_or_default())
    }
}

impl Kernel {
    /// The live task that holds the key at `place`, whose word says `id`.
    #[inline]
    pub fn true_holder(&self, id: TaskId, place: Place) -> Option<&Task> {
        let ids = &self.lineage.0;
        let forked = !place.is_common() && ids[0].load(Relaxed) != 0;
        let inherited = forked && ids.iter().any(|old| old.load(Relaxed) == id.to_bits());
        let id = if inherited { TaskId::from_bits(ids[0].load(Relaxed)) } else { id };
        self.task(id).filter(|task| self.reaches(place, task.member.get()))
    }
}
