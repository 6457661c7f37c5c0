//! A picture of who holds what and who waits for whom, taken from the task records alone.

use crate::store::field::Bits;
use crate::supervisor::queue::membership::{Mode, Service, WaitQueue};
use crate::supervisor::queue::order::{Request, Turn};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::holds::Reading;
use crate::supervisor::task::kernel::{Kernel, Place};
use crate::supervisor::task::table::Task;
use crate::system::clock;
use crate::text::Name;
use std::collections::BTreeMap;
use std::time::Duration;

/// The state of a kernel at one instant. It prints as `udg_dump` writes it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Every task, the longest waiter first.
    pub tasks: Vec<TaskReport>,
    /// The named keys and semaphores, the most waited for first.
    pub contention: Vec<Contention>,
}

/// One task in a [`Report`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TaskReport {
    /// A number that no other task of the kernel has ever had.
    pub id: u64,
    /// The name that it gave itself.
    pub name: Option<Name>,
    /// Linux's number for its process, as that process sees it.
    pub process: u32,
    /// Linux's number for its thread; 0 if it has none yet.
    pub thread: u32,
    /// The priority that it set.
    pub priority: i32,
    /// That, or the priority that it inherits.
    pub effective_priority: i32,
    /// How long its current wait has lasted.
    pub waited: Option<Duration>,
    /// What it waits for. Of a list of ECBs, only the first four are here.
    pub waits: Vec<Wait>,
    /// What it is known to hold. A plain key that nobody waits for is not known.
    pub holds: Vec<Holding>,
}

/// One thing that a task waits for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Wait {
    /// The thing.
    pub object: ObjectReport,
    /// What the task asks of it.
    pub want: Want,
    /// The ids of the tasks that hold it.
    pub holders: Vec<u64>,
    /// How many tasks are ahead in its queue.
    pub position: usize,
    /// The id of the task just ahead.
    pub behind: Option<u64>,
}

/// One thing that a task holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Holding {
    /// The thing.
    pub object: ObjectReport,
    /// Alone, or with other readers.
    pub mode: Mode,
}

/// What a waiter asks of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Want {
    /// To hold a key or a resource.
    Hold(Mode),
    /// A semaphore step.
    Step {
        /// What it adds.
        delta: i64,
        /// Its floor or ceiling.
        bound: i64,
    },
    /// A condition variable's signal.
    Signal,
    /// Posts of ECBs.
    Posts {
        /// How many it needs.
        needed: usize,
        /// How many ECBs are in its list.
        of: usize,
    },
}

/// An object in a [`Report`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectReport {
    /// Which service it belongs to.
    pub kind: Service,
    /// Its name, if it has one; a resource's rname. One in a common area that has no name of its own
    /// has the area's, and its offset.
    pub name: Option<Name>,
    /// A resource's qname.
    pub qname: Option<Name>,
    /// Whether every process of a shared kernel knows it, and not just one.
    pub common: bool,
    /// A number that tells it from the others: its address, if it is in one process's own memory.
    pub address: u64,
}

/// How a named object has been waited for, since it got its name. A wait counts if the task had to
/// take a place in the queue, and once it has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contention {
    /// The object's name.
    pub name: Name,
    /// The number of waits.
    pub waits: u64,
    /// Their total length.
    pub total_wait: Duration,
    /// The longest of them.
    pub longest_wait: Duration,
}

/// The tasks at one queue: its holders, and its waiters by turn.
#[derive(Default)]
struct Line {
    holders: Vec<u64>,
    waiters: Vec<(Turn, u64)>,
}

impl Kernel {
    pub fn report(&self) -> Report {
        self.reap_if_due(true);
        let section = self.enter();
        let mut lines: BTreeMap<usize, Line> = BTreeMap::new();
        for task in self.tasks() {
            for request in section.requests(task) {
                let queue = section.queue_of(request);
                let line = lines.entry(self.arena.link(queue).index()).or_insert_with(|| Line {
                    holders: section
                        .holders(queue)
                        .map(|holder| holder.id.get().to_bits())
                        .collect(),
                    waiters: Vec::new(),
                });
                line.waiters.push((request.turn(), task.id.get().to_bits()));
            }
        }
        for task in self.tasks() {
            for request in section.held_resources(task) {
                let line = lines.get_mut(&request.queue.get().index());
                line.into_iter().for_each(|line| line.holders.push(task.id.get().to_bits()));
            }
        }
        lines.values_mut().for_each(|line| line.waiters.sort_unstable());
        let now = clock::now();
        let mut tasks: Vec<TaskReport> =
            self.tasks().map(|task| section.report_task(task, &lines, now)).collect();
        let mut contention: Vec<Contention> = section
            .labels()
            .map(|(label, name)| Contention {
                name: Name(name),
                waits: label.waits.get(),
                total_wait: Duration::from_nanos(label.total_wait.get()),
                longest_wait: Duration::from_nanos(label.longest_wait.get()),
            })
            .collect();
        drop(section);
        tasks.sort_by_key(|task| std::cmp::Reverse(task.waited));
        contention.sort_by(|one, other| {
            (other.total_wait, &one.name).cmp(&(one.total_wait, &other.name))
        });
        Report { tasks, contention }
    }
}

impl<'k> Section<'k> {
    fn report_task(
        &self,
        task: &Task,
        lines: &BTreeMap<usize, Line>,
        now: clock::Nanos,
    ) -> TaskReport {
        let mut waits: Vec<Wait> =
            self.requests(task).map(|request| self.report_wait(request, lines)).collect();
        let (of, needed) = (task.ecb_count.load_acquire(), task.ecbs_needed.get());
        waits.extend(task.ecbs.iter().take(of).map(|ecb| Wait {
            object: self.report_place(task.member.get(), Service::Ecb, ecb.get(), false),
            want: Want::Posts { needed, of },
            holders: Vec::new(),
            position: 0,
            behind: None,
        }));
        let since = Some(task.since.get()).filter(|&since| since != 0 && !waits.is_empty());
        TaskReport {
            id: task.id.get().to_bits(),
            name: self.arena().read_text(&task.name).map(Name),
            process: task.process.get(),
            thread: task.thread.get(),
            priority: task.priorities.own.get(),
            effective_priority: task.priorities.effective.get(),
            waited: since.map(|since| Duration::from_nanos(now.saturating_sub(since))),
            waits,
            holds: self.report_holds(task),
        }
    }

    fn report_wait(&self, request: &Request, lines: &BTreeMap<usize, Line>) -> Wait {
        let queue = self.queue_of(request);
        let line = &lines[&self.arena().link(queue).index()];
        let position = line.waiters.partition_point(|waiter| waiter.0 < request.turn());
        let want = match queue.service() {
            Service::Semaphore => {
                Want::Step { delta: request.wants[0].get(), bound: request.wants[1].get() }
            }
            Service::Condition => Want::Signal,
            _ => Want::Hold(request.mode()),
        };
        let behind = position.checked_sub(1).map(|ahead| line.waiters[ahead].1);
        Wait {
            object: self.report_queue(queue),
            want,
            holders: line.holders.clone(),
            position,
            behind,
        }
    }

    fn report_holds(&self, task: &Task) -> Vec<Holding> {
        let contested = self.arena().list(&task.contested, |queue| &queue.next_contested);
        let mut holds: Vec<Holding> = contested
            .clone()
            .map(|queue| Holding { object: self.report_queue(queue), mode: Mode::Exclusive })
            .collect();
        // A key is listed before it is taken, so one that the task waits for is not held yet.
        let queues = contested.chain(self.requests(task).map(|request| self.queue_of(request)));
        for hold in self.kernel.holds(task) {
            let (place, reading) = hold.read();
            if !queues.clone().any(|queue| queue.place.get() == place) {
                let object = self.report_place(
                    task.member.get(),
                    Service::Key,
                    place,
                    hold.terms.get().labelled,
                );
                holds.push(Holding {
                    object,
                    mode: if reading == Reading::No { Mode::Exclusive } else { Mode::Shared },
                });
            }
        }
        let resource = |request: &Request| Holding {
            object: self.report_queue(self.queue_of(request)),
            mode: request.mode(),
        };
        holds.extend(self.held_resources(task).map(resource));
        holds
    }

    pub fn report_queue(&self, queue: &WaitQueue) -> ObjectReport {
        let (kind, place) = (queue.service(), queue.place.get());
        let (qname, name) = match self.arena().read_text(&queue.title) {
            Some(title) if kind == Service::Resource => {
                let (qname, rname) = crate::supervisor::queue::resources::split(&title);
                (Some(Name(qname.to_vec())), Name(rname.to_vec()))
            }
            Some(title) => (None, Name(title)),
            None => return self.report_place(queue.home(), kind, place, queue.is_labelled()),
        };
        ObjectReport {
            kind,
            name: Some(name),
            qname,
            common: place.is_common(),
            address: place.to_bits(),
        }
    }

    fn report_place(
        &self,
        member: u32,
        kind: Service,
        place: Place,
        labelled: bool,
    ) -> ObjectReport {
        let name =
            self.object_name(place, labelled && self.kernel.reaches(place, member)).map(Name);
        ObjectReport {
            kind,
            name,
            qname: None,
            common: place.is_common(),
            address: place.to_bits(),
        }
    }

    pub fn describe_queue(&self, queue: &WaitQueue) -> String {
        self.report_queue(queue).to_string()
    }
}
