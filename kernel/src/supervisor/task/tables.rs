//! What the lock `TABLES` guards: the making and ending of tasks, their names, and common areas. It
//! is the last in the lock order and has a journal of its own, so any section may take it.

use crate::error::{Error, Result};
use crate::store::areas::Areas;
use crate::store::field::{Link, Record};
use crate::store::heap::Heap;
use crate::store::journal::Transaction;
use crate::store::records::{
    MOST_SHARED_TASKS, MOST_TASKS, TABLES, TASK_CHUNK, Task, TaskId, Text,
};
use crate::store::text::{ShortText, check_name};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::Relaxed;
use crate::system::identity::Inside;

/// The holder's side of `TABLES`.
pub struct Tables<'k> {
    pub kernel: &'k Kernel,
    change: Transaction<'k>,
}

impl Drop for Tables<'_> {
    /// There is something to undo only after a panic.
    fn drop(&mut self) {
        self.change.abort();
        if self.kernel.is_native() {
            self.kernel.lock(TABLES).leave();
        }
    }
}

impl Kernel {
    pub fn with_tables<'k, T>(&'k self, action: impl FnOnce(&Tables<'k>) -> T) -> T {
        // A software interlock masks signals, so a thread that is inside has the mutex.
        let mutex = self.software_mutex().filter(|_| !Inside::is_so());
        let (_visit, _inside) = (mutex.map(|mutex| mutex.enter(self.seat())), Inside::begin());
        if self.is_native() {
            self.lock(TABLES).enter_or_take_over();
        }
        self.roll_back(TABLES);
        let tables = Tables { kernel: self, change: self.transaction(TABLES) };
        let result = action(&tables);
        tables.change.commit();
        drop(tables);
        result
    }

    /// Makes a task for a thread, or for 0 one that has no thread yet.
    pub fn new_task(&self, thread: u32) -> Result<Caller<'_>> {
        let process = std::process::id();
        self.with_tables(|tables| tables.new_task(thread, process))
    }
}

impl Caller<'_> {
    pub fn set_name(self, name: &[u8]) -> Result<()> {
        check_name(name)?;
        self.kernel.with_tables(|tables| {
            let text = if name.is_empty() { Link::NONE } else { tables.heap().new_text(name)? };
            tables.heap().replace_text(&self.task.name, text);
            Ok::<(), Error>(())
        })?;
        self.update_fork_state();
        Ok(())
    }
}

impl<'k> Tables<'k> {
    fn heap(&self) -> Heap<'k> {
        Heap::new(self.change, TABLES)
    }

    pub fn areas(&self) -> Areas<'k> {
        Areas(self.heap())
    }

    fn new_task(&self, thread: u32, process: u32) -> Result<Caller<'k>> {
        let (Self { kernel, change }, header) = (self, self.kernel.arena.header());
        let task = match kernel.arena.follow(&header.free_tasks) {
            Some(task) => task,
            None => self.new_slot()?,
        };
        change.update(&header.free_tasks, task.next_free.get());
        task.priorities.reset();
        task.parker.reset();
        task.pace.reset();
        task.eventfd.store_relaxed(0);
        task.relay.store_relaxed(TaskId::NONE);
        task.agent.store_relaxed(TaskId::NONE);
        task.seat.store_relaxed(0);
        task.is_unwatched.store_relaxed(false);
        task.process.store_relaxed(process);
        task.forks.store_relaxed(kernel.forks.load(Relaxed));
        let generation = task.generation.get() + 1;
        let id = TaskId::new(task.slot.get(), generation);
        change.set_exposed(&task.generation, generation);
        change.set_exposed(&task.thread, thread);
        change.set_exposed(&task.member, kernel.member());
        change.set_exposed(&task.id, id);
        Ok(Caller { kernel, task, id })
    }

    fn new_slot(&self) -> Result<&'k Task> {
        let (arena, slot) = (&self.kernel.arena, self.kernel.slot_count());
        if arena.is_shared() && slot == MOST_SHARED_TASKS {
            return Err(Error::limit("the kernel already has its limit of 16,384 tasks"));
        } else if slot == MOST_TASKS {
            return Err(Error::limit("the kernel already has its limit of 65,536 tasks"));
        }
        let chunk = &arena.fixed().task_chunks[slot / TASK_CHUNK];
        if chunk.get().is_none() {
            chunk.store_relaxed(Link::at(arena.carve(TASK_CHUNK * Task::WORDS)?));
        }
        let task = self.kernel.slot(slot);
        task.slot.store_relaxed(slot);
        self.change.set_exposed(&arena.header().task_slots, slot + 1);
        Ok(task)
    }

    /// Gives a task another thread: its first, or the one that it is in the child of a fork.
    pub fn set_thread(&self, task: &Task, thread: u32) {
        self.change.set_exposed(&task.thread, thread);
    }

    /// From now on the task is not found by its id. Its name goes to the dead, in place of the oldest.
    pub fn declare_dead(&self, task: &Task) {
        self.add_dead(task.id.get(), task.thread.get(), task.name.get());
        self.change.set(&task.name, Link::NONE);
        self.change.set_exposed(&task.id, TaskId::NONE);
        self.change.set_exposed(&task.thread, 0);
    }

    fn add_dead(&self, id: TaskId, thread: u32, name: Link<Text>) {
        let header = self.kernel.arena.header();
        let dead = &header.dead_tasks[header.deaths.get() % header.dead_tasks.len()];
        self.change.set(&header.deaths, header.deaths.get() + 1);
        self.change.set(&dead.id, id);
        self.change.set(&dead.thread, thread);
        self.heap().replace_text(&dead.name, name);
    }

    /// Lets a new task have the slot of one that nothing refers to any more.
    pub fn free_slot(&self, task: &Task) {
        let (arena, header) = (&self.kernel.arena, self.kernel.arena.header());
        self.change.set_exposed(&task.member, 0);
        self.change.set(&task.next_free, header.free_tasks.get());
        self.change.set(&header.free_tasks, arena.link(task));
    }

    /// The name and the thread of a task that is alive, or was one of the last to die.
    pub fn identify(&self, id: TaskId) -> Option<(Option<ShortText>, u32)> {
        let arena = &self.kernel.arena;
        let alive = self.kernel.task(id).map(|task| (&task.name, task.thread.get()));
        let (name, thread) = alive.or_else(|| {
            let mut dead_tasks = arena.header().dead_tasks.iter();
            let found = dead_tasks.find(|dead| id != TaskId::NONE && dead.id.get() == id)?;
            Some((&found.name, found.thread.get()))
        })?;
        Some((arena.read_text(name), thread))
    }

    /// Adds a task that has no record here to the dead.
    pub fn remember(&self, id: TaskId, thread: u32, name: Option<&[u8]>) -> Result<()> {
        let name = name.map_or(Ok(Link::NONE), |name| self.heap().new_text(name))?;
        self.add_dead(id, thread, name);
        Ok(())
    }

    /// Gives a kernel that has had no task a free slot for each of these counts of past tasks.
    pub fn restore_slots(&self, generations: &[u64]) -> Result<()> {
        for &generation in generations {
            self.change.set_exposed(&self.new_slot()?.generation, generation);
            self.change.commit();
        }
        for task in self.kernel.slots().rev() {
            self.free_slot(task);
            self.change.commit();
        }
        Ok(())
    }
}
