//! Finding tasks. It takes no lock: a record stays where it is, and no two tasks have the same id.

use crate::store::place::Place;
use crate::store::records::{Task, TaskId};
use crate::supervisor::task::kernel::Kernel;

impl Kernel {
    /// How many slots have been used.
    #[inline]
    pub fn slot_count(&self) -> usize {
        self.arena.tasks().length()
    }

    /// The record of a slot that has been used.
    #[inline]
    pub fn slot(&self, slot: usize) -> &Task {
        self.arena.tasks().get(slot)
    }

    #[inline]
    fn slot_of(&self, id: TaskId) -> Option<&Task> {
        (id.slot() < self.slot_count()).then(|| self.slot(id.slot()))
    }

    /// Every slot that has been used, free ones too.
    pub fn slots(&self) -> impl Iterator<Item = &Task> {
        (0..self.slot_count()).map(|slot| self.slot(slot))
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.slots().filter(|task| task.id.load_acquire() != TaskId::NONE)
    }

    /// The task with this id, unless it has ended.
    #[inline]
    pub fn task(&self, id: TaskId) -> Option<&Task> {
        self.slot_of(id).filter(|task| id != TaskId::NONE && task.id.load_acquire() == id)
    }

    /// The live task that holds the key at `place`, whose word says `id`.
    #[inline]
    pub fn true_holder(&self, id: TaskId, place: Place) -> Option<TaskId> {
        let id = if place.is_common() { id } else { self.former_ids.latest(id) };
        self.task(id).filter(|task| self.reaches(place, task.member.get())).map(|_| id)
    }

    /// Whether a task, alive or not, ever had this id.
    pub fn has_issued(&self, id: TaskId) -> bool {
        self.slot_of(id).is_some_and(|task| {
            (1..=task.generation.get()).contains(&id.generation())
                || task.generation.get() > u32::MAX.into()
        })
    }

    /// Whether a task ever had this [tag](TaskId::tag).
    pub fn has_issued_tag(&self, tag: u32) -> bool {
        let id = TaskId::with_tag(tag);
        let wrapped =
            TaskId::new(id.slot(), id.generation() + (1 << TaskId::TAGGED_GENERATION_BITS));
        self.has_issued(id) || self.has_issued(wrapped)
    }

    /// The live task with this [tag](TaskId::tag).
    #[inline]
    pub fn tagged(&self, tag: u32) -> Option<&Task> {
        let has_tag = |id: TaskId| id != TaskId::NONE && id.tag() == tag;
        self.slot_of(TaskId::with_tag(tag)).filter(|task| has_tag(task.id.get()))
    }
}
