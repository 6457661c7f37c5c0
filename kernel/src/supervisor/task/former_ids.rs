//! What the forking thread brings into the child when the kernel is shared. There it has to be a
//! new task, of a new member, while the process's own keys still bear the ids of the parent's tasks.

use crate::error::Result;
use crate::store::field::Bits;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::{Reading, Terms};
use crate::supervisor::task::kernel::{Kernel, Place};
use crate::supervisor::task::table::{Caller, Task, TaskId};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A key can be held through this many forks in a row.
const FORKS: usize = 32;

/// The ids that the forking thread has had, the newest first. Only a child that has one thread
/// writes them.
#[derive(Default)]
pub struct FormerIds([AtomicU64; FORKS]);

/// The forking task, as it was at the fork.
pub struct ForkState {
    id: TaskId,
    name: Option<Vec<u8>>,
    priority: i32,
    holds: Vec<((Place, Reading), u32, Terms)>,
}

impl Section<'_> {
    pub fn fork_state(&self, task: &Task) -> ForkState {
        let own = self.kernel.holds(task).filter(|hold| !hold.place().is_common());
        ForkState {
            id: task.id.get(),
            name: self.arena().read_text(&task.name),
            priority: task.priorities.own.get(),
            holds: own.map(|hold| (hold.read(), hold.serial(), hold.terms.get())).collect(),
        }
    }
}

impl Caller<'_> {
    pub fn inherit(self, fork_state: &ForkState) -> Result<()> {
        let ids = &self.kernel.former_ids.0;
        let same_line = ids[0].load(Relaxed) == fork_state.id.to_bits();
        for newer in (0..FORKS - 1).rev() {
            ids[newer + 1].store(if same_line { ids[newer].load(Relaxed) } else { 0 }, Relaxed);
        }
        ids[1].store(fork_state.id.to_bits(), Relaxed);
        ids[0].store(self.id.to_bits(), Relaxed);
        for &((place, reading), serial, terms) in &fork_state.holds {
            let hold = self.add_hold(place, terms)?;
            hold.note_serial(serial);
            hold.mark(reading);
        }
        let section = self.enter();
        section.set(&self.task.priorities.own, fork_state.priority);
        section.reconsider(self.task);
        section.name_task(self.task, fork_state.name.as_deref().unwrap_or_default())
    }
}

impl Kernel {
    /// The live task that holds the key at `place`, whose word says `id`.
    #[inline]
    pub fn true_holder(&self, id: TaskId, place: Place) -> Option<&Task> {
        let ids = &self.former_ids.0;
        let forked = !place.is_common() && ids[0].load(Relaxed) != 0;
        let inherited = forked && ids.iter().any(|old| old.load(Relaxed) == id.to_bits());
        let id = if inherited { TaskId::from_bits(ids[0].load(Relaxed)) } else { id };
        self.task(id).filter(|task| self.reaches(place, task.member.get()))
    }
}
