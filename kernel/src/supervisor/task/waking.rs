//! Getting a task's attention without any lock: for a POST, or to make it look at its wait again.

use crate::store::place::Partitions;
use crate::store::records::Task;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{Release, SeqCst, fence};
use crate::system::poll::EventFd;

impl Kernel {
    /// Whether the task's parker is a futex of the kind that processes can share. In a private kernel
    /// all but the first tasks have one too: Linux keeps a process's own sleepers in as few as 16
    /// lists, which a wake-up searches. Chosen on `handoff-random`.
    pub fn has_global_futex(&self, task: &Task) -> bool {
        const FIRST_TASKS: usize = 128;
        self.arena.is_shared() || task.slot.get() >= FIRST_TASKS
    }

    fn unpark(&self, task: &Task) {
        if task.parker.unpark() {
            task.parker.wake(self.has_global_futex(task));
        }
    }

    /// Has a waiter settle its queues and search for cycles again. To any other task it does no harm.
    pub fn poke(&self, task: &Task) {
        // Pairs with the fence of a task that is clearing the flag.
        fence(SeqCst);
        task.poked.store_racing(true);
        self.unpark(self.pass_news(task));
    }

    /// Pokes whoever waits in these partitions, or last did. It looks at every task.
    #[cold]
    pub fn poke_all_in(&self, partitions: Partitions) {
        let _busy = self.busy();
        let is_concerned = |task: &&Task| task.wait_scope.get().partitions().overlaps(partitions);
        self.tasks().filter(is_concerned).for_each(|task| self.poke(task));
    }

    /// Tells a task that an ECB with its mark has been posted. It is a full fence.
    pub fn tell_posted(&self, task: &Task) {
        task.posts.word().fetch_add(1, Release);
        self.unpark_for_post(task);
        if task.eventfd.get() != 0 {
            self.signal_event_fd(task);
        }
    }

    #[inline]
    fn unpark_for_post(&self, task: &Task) {
        // Pairs with the fence of a waiter that is clearing the flag.
        fence(SeqCst);
        task.posted.store_racing(true);
        self.unpark(task);
    }

    /// Wakes a task that sleeps on descriptors.
    #[cold]
    pub fn signal_event_fd(&self, task: &Task) {
        match task.eventfd.get() {
            0 => {}
            descriptor if self.is_own_thread(task) => EventFd(descriptor).signal(),
            _ => self
                .task(task.relay.get())
                .into_iter()
                .for_each(|relay| self.unpark_for_post(relay)),
        }
    }
}
