//! The task table. A task's record is the truth about what it waits for.

use crate::error::{Error, Result};
use crate::store::field::{Field, Link, Record, enum_bits, word_bits};
use crate::store::text::Text;
use crate::supervisor::graph::inheritance::Priorities;
use crate::supervisor::graph::search::Vertex;
use crate::supervisor::queue::membership::WaitQueue;
use crate::supervisor::queue::order::Request;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::Holds;
use crate::supervisor::task::kernel::{Kernel, Place};
use crate::supervisor::task::pace::Pace;
use crate::supervisor::task::parker::Parker;
use crate::supervisor::task::pending::Agency;
use crate::system::atomic::{Release, SeqCst, fence};
use crate::system::clock::Nanos;
use crate::system::poll::EventFd;
use crate::system::thread;

/// A slot and the number of tasks that have had it, so that no two tasks ever have the same id.
/// The low four bits are zero: an id is also the word of a key that the task holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskId(u64);
word_bits!(TaskId);

impl TaskId {
    pub const NONE: Self = Self(0);
    const FLAG_BITS: u32 = 4;
    const SLOT_BITS: u32 = 16;
    const TAGGED_GENERATION_BITS: u32 = 14;

    fn with_tag(tag: u32) -> Self {
        Self(u64::from(tag) << Self::FLAG_BITS)
    }

    fn generation(self) -> u64 {
        self.0 >> (Self::FLAG_BITS + Self::SLOT_BITS)
    }

    fn new(slot: usize, generation: u64) -> Self {
        Self((generation << Self::SLOT_BITS | slot as u64) << Self::FLAG_BITS)
    }

    #[inline]
    pub fn slot(self) -> usize {
        usize::from((self.0 >> Self::FLAG_BITS) as u16)
    }

    /// The word of an ECB that the task waits on: the wait bit and its tag.
    pub fn mark(self) -> u32 {
        0x8000_0000 | self.tag()
    }

    /// The slot and the generation's low bits, which is as much as an ECB has room for.
    pub fn tag(self) -> u32 {
        (self.0 >> Self::FLAG_BITS) as u32 % (1 << (Self::SLOT_BITS + Self::TAGGED_GENERATION_BITS))
    }
}

/// How a wait in a queue ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It has not.
    Open,
    Granted,
    /// Granted a key whose last holder died.
    Inherited,
    /// Its turn came, but a semaphore would have left its range.
    Overflow,
    /// It left by itself, or died.
    Withdrawn,
}
enum_bits!(Outcome: Open, Granted, Inherited, Overflow, Withdrawn);

/// What a waiting task has been told, which it may read outside the interlock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum News {
    None,
    /// Come in and look.
    Look,
    /// The wait is over, and `outcome` is final.
    Over,
}
enum_bits!(News: None, Look, Over);

impl Outcome {
    pub fn as_news(self) -> News {
        if self == Self::Open { News::Look } else { News::Over }
    }
}

/// How many of the ECBs that it waits for a task's record lists.
pub const LISTED_ECBS: usize = 4;

/// Eleven cache lines. The first holds what a waiter spins on.
#[repr(C)]
pub struct Task {
    pub parker: Parker,
    pub news: Field<News>,
    pub outcome: Field<Outcome>,
    /// An ECB that bore this task's mark has been posted.
    pub posted: Field<bool>,
    /// How many times that has happened to the tasks of this slot.
    pub posts: Field<u64>,

    /// Its places in queues, linked by `sibling`.
    pub requests: Field<Link<Request>>,
    /// When its current wait began.
    pub since: Field<Nanos>,
    /// The queues that name it as holder, linked by `next_contested`.
    pub contested: Field<Link<WaitQueue>>,
    pub told_by: Field<u64>,
    pub next_to_tell: Field<Link<Task>>,
    /// The dead holder of the key that it inherited.
    pub predecessor: Field<TaskId>,
    pub agency: Agency,
    /// The eventfd that it sleeps on while it also waits for descriptors, or 0.
    pub eventfd: Field<i32>,

    /// None while the slot is free.
    pub id: Field<TaskId>,
    generation: Field<u64>,
    pub next_free: Field<Link<Task>>,
    pub thread: Field<u32>,
    pub name: Field<Link<Text>>,
    pub priorities: Priorities,
    pub vertex: Vertex,
    /// The number of its process in the kernel, and in Linux.
    pub member: Field<u32>,
    pub process: Field<u32>,
    /// Its granted requests for resources, linked by `sibling` and `previous`.
    pub resources: Field<Link<Request>>,
    /// The task that rings its eventfd for other processes, or none.
    pub relay: Field<TaskId>,
    pub pace: Pace,

    /// How many ECBs it waits on (0 if none), how many of them it needs, and the first few.
    pub ecb_count: Field<usize>,
    pub ecbs_needed: Field<usize>,
    pub ecbs: [Field<Place>; LISTED_ECBS],

    pub holds: Holds,
    spare: [Field<u64>; 6],
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Task {}
const _: () = assert!(Task::WORDS == 88);

/// The task that makes a call.
#[derive(Clone, Copy)]
pub struct Caller<'k> {
    pub kernel: &'k Kernel,
    pub task: &'k Task,
    pub id: TaskId,
}

impl<'k> Caller<'k> {
    pub fn enter(&self) -> Section<'k> {
        self.kernel.enter()
    }
}

impl Kernel {
    /// Every slot that has been used, free ones too.
    #[inline]
    pub fn slots(&self) -> &[Task] {
        let used = self.arena.header().task_slots.load_acquire();
        self.arena.run(self.arena.task_table, used)
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.slots().iter().filter(|task| task.id.get() != TaskId::NONE)
    }

    /// The task with this id, unless it has ended.
    pub fn task(&self, id: TaskId) -> Option<&Task> {
        self.slots().get(id.slot()).filter(|task| id != TaskId::NONE && task.id.get() == id)
    }

    /// Whether a task, alive or not, ever had this id.
    pub fn has_issued(&self, id: TaskId) -> bool {
        let slot = self.slots().get(id.slot());
        slot.is_some_and(|task| (1..=task.generation.get()).contains(&id.generation()))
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
        let task = self.slots().get(TaskId::with_tag(tag).slot())?;
        Some(task).filter(|task| task.id.get() != TaskId::NONE && task.id.get().tag() == tag)
    }

    /// Whether the task's bell is a futex of the kind that processes can share. In a private kernel
    /// all but the first tasks have one too: Linux keeps a process's own sleepers in as few as 16
    /// lists, which a wake-up searches. Chosen on `handoff-random`.
    pub fn has_global_futex(&self, task: &Task) -> bool {
        const FIRST_TASKS: usize = 128;
        self.arena.is_shared()
            || self.arena.link(task).index() >= self.arena.task_table + FIRST_TASKS * Task::WORDS
    }

    /// Tells a task that an ECB with its mark has been posted. It is a full fence.
    pub fn tell_posted(&self, task: &Task) {
        task.posts.0.fetch_add(1, Release);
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
        if task.parker.unpark() {
            task.parker.wake(self.has_global_futex(task));
        }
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

    /// The handle of a task that is known to be alive.
    #[inline]
    pub fn caller(&self, id: TaskId) -> Caller<'_> {
        let task = self.arena.at(self.arena.task_table + id.slot() * Task::WORDS);
        Caller { kernel: self, task, id }
    }

    /// Makes the calling thread a task.
    pub fn register(&self) -> Result<Caller<'_>> {
        let thread = thread::id();
        self.making_room(|| self.enter().new_task(thread))
    }
}

impl<'k> Section<'k> {
    pub fn new_task(&self, thread: u32) -> Result<Caller<'k>> {
        let (slot, task) = self.free_slot()?;
        let generation = task.generation.get() + 1;
        let id = TaskId::new(slot, generation);
        self.set(&task.generation, generation);
        self.set(&task.thread, thread);
        self.set(&task.member, self.kernel.member());
        self.set(&task.process, std::process::id());
        self.set(&task.id, id);
        task.priorities.reset(self);
        task.parker.reset();
        task.pace.reset();
        task.eventfd.store_relaxed(0);
        task.relay.store_relaxed(TaskId::NONE);
        Ok(Caller { kernel: self.kernel, task, id })
    }

    /// Gives a kernel that has had no task a free slot for each of these counts of past tasks.
    pub fn restore_slots(&self, generations: &[u64]) -> Result<()> {
        for &generation in generations {
            self.set(&self.free_slot()?.1.generation, generation);
            self.commit();
        }
        for task in self.kernel.slots().iter().rev() {
            self.set(&task.next_free, self.header().free_tasks.get());
            self.set(&self.header().free_tasks, self.arena().link(task));
            self.commit();
        }
        Ok(())
    }

    fn free_slot(&self) -> Result<(usize, &'k Task)> {
        let (arena, header) = (self.arena(), self.header());
        let table = arena.task_table;
        if let Some(task) = arena.follow(&header.free_tasks) {
            self.set(&header.free_tasks, task.next_free.get());
            return Ok(((arena.link(task).index() - table) / Task::WORDS, task));
        }
        let slot = header.task_slots.get();
        if slot == arena.layout.tasks {
            return Err(Error::limit(if arena.is_shared() {
                "the kernel already has its limit of 16,384 tasks"
            } else if arena.is_shrunken() {
                "the kernel has no room for a task, having shrunk to fit the address space (see ulimit -v)"
            } else {
                "the kernel already has its limit of 65,536 tasks"
            }));
        }
        let start = table + slot * Task::WORDS;
        arena.extend(start..start + Task::WORDS)?;
        self.set(&header.task_slots, slot + 1);
        Ok((slot, arena.at(start)))
    }
}
