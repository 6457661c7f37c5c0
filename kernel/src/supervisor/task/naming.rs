//! The names of tasks, living and dead. They are read and written without a lock, so that putting a
//! failure into words waits for nobody.

use crate::error::Result;
use crate::store::field::{Link, Record};
use crate::store::records::{NameWords, Task, TaskId, TaskName};
use crate::store::text::{ShortText, check_name};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{Acquire, Relaxed, Release, fence};

impl NameWords {
    fn write(&self, name: &[u8]) {
        let mut bytes = std::iter::once(name.len() as u8).chain(name.iter().copied());
        for word in self.words.iter().take(name.len() / 8 + 1) {
            word.store_racing(u64::from_le_bytes([(); 8].map(|()| bytes.next().unwrap_or(0))));
        }
    }

    /// None if it is empty.
    fn read(&self) -> Option<ShortText> {
        let mut bytes = self.words.iter().flat_map(|word| word.get().to_le_bytes());
        let length = bytes.next().filter(|&length| length > 0)?;
        Some(ShortText::of(bytes.take(length.into())))
    }
}

impl TaskName {
    fn write(&self, name: &[u8]) {
        let version = self.version.get() + 1;
        self.versions[version % 2].write(name);
        self.version.store_release(version);
    }

    fn read(&self) -> Option<ShortText> {
        loop {
            let version = self.version.load_acquire();
            let name = self.versions[version % 2].read();
            // Pairs with the Release of each word that is written.
            fence(Acquire);
            if self.version.get() == version {
                return name;
            }
        }
    }
}

impl Kernel {
    fn name_record(&self, task: &Task) -> Option<&TaskName> {
        let link = Some(task.name.load_acquire()).filter(|link| !link.is_none())?;
        self.arena.checked_at(link.index())
    }

    pub fn name_of(&self, task: &Task) -> Option<ShortText> {
        self.name_record(task)?.read()
    }

    pub(super) fn forget_name(&self, task: &Task) {
        self.name_record(task).inspect(|record| record.write(b""));
    }

    /// For the task itself, or the one that is making it.
    pub fn give_name(&self, task: &Task, name: &[u8]) -> Result<()> {
        check_name(name)?;
        if task.name.get().is_none() && !name.is_empty() {
            task.name.store_release(Link::at(self.arena.carve(TaskName::WORDS)?));
        }
        self.name_record(task).inspect(|record| record.write(name));
        Ok(())
    }

    /// From now on the task is not found by its id.
    pub fn declare_dead(&self, task: &Task) {
        self.remember(task.id.get(), task.thread.get(), self.name_of(task).as_deref());
        task.id.store_release(TaskId::NONE);
        task.thread.store_release(0);
    }

    /// Adds a task to the dead, in place of the oldest.
    pub fn remember(&self, id: TaskId, thread: u32, name: Option<&[u8]>) {
        let (fixed, deaths) = (self.arena.fixed(), self.arena.header().deaths.word());
        let dead =
            &fixed.dead_tasks[deaths.fetch_add(1, Relaxed) as usize % fixed.dead_tasks.len()];
        dead.id.store_racing(TaskId::NONE);
        fence(Release);
        dead.thread.store_racing(thread);
        dead.name.write(name.unwrap_or_default());
        dead.id.store_racing(id);
    }

    /// The name and the thread of a task that is alive, or was one of the last to die.
    pub fn identify(&self, id: TaskId) -> Option<(Option<ShortText>, u32)> {
        let alive = self.task(id).map(|task| (self.name_of(task), task.thread.load_acquire()));
        alive.filter(|_| self.task(id).is_some()).or_else(|| {
            let mut dead_tasks = self.arena.fixed().dead_tasks.iter();
            let dead =
                dead_tasks.find(|dead| id != TaskId::NONE && dead.id.load_acquire() == id)?;
            let known = (dead.name.read(), dead.thread.get());
            // Pairs with the fence in `remember`.
            fence(Acquire);
            (dead.id.get() == id).then_some(known)
        })
    }
}

impl Caller<'_> {
    pub fn set_name(self, name: &[u8]) -> Result<()> {
        self.kernel.give_name(self.task, name).map(|()| self.update_fork_state())
    }
}
