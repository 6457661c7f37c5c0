//! The processes of a shared kernel. There is no daemon: whoever waits looks now and then for
//! members that have died, and retires their tasks.

use crate::error::{Error, Result};
use crate::interlock::Gate;
use crate::store::field::Field;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::table::Task;
use crate::system::atomic::Relaxed;
use crate::system::clock::{self, MICROSECOND, MILLISECOND, Nanos};
use crate::system::file::{self, OUTSIDER};

/// The longest that a waiter in a shared kernel sleeps. With `REAPING_GAP` it bounds how long a
/// death goes unnoticed.
pub const TICK: Nanos = 20 * MILLISECOND;
const REAPING_GAP: Nanos = 5 * MILLISECOND;
/// For each member, the least time between patrols by calls that are about to fail: many times what
/// it takes to ask Linux about one.
const URGENT_GAP: Nanos = 20 * MICROSECOND;

/// How many members a patrol asks about between its readings of the clock.
const MEMBERS_PER_READING: usize = 16;

/// A number must fit in the futex of the native lock.
const NUMBERS: u64 = (1 << 31) - 2;

impl Kernel {
    /// The members' numbers; 0 is a free place.
    fn member_table(&self) -> &[Field<u32>] {
        self.arena.run(self.arena.layout.member_table(), self.arena.layout.members)
    }

    fn members(&self) -> impl Iterator<Item = (&Field<u32>, u32)> {
        let used = self.member_table().iter().take(self.arena.header().member_table_length.get());
        used.map(|place| (place, place.get())).filter(|&(_, member)| member != 0)
    }

    /// False in the child of a fork, until it joins.
    pub fn has_joined(&self) -> bool {
        !self.arena.is_shared()
            || self.member() != OUTSIDER
                && self.members().any(|(_, member)| member == self.member())
    }

    /// Whether the others could take the interlock over if this process died in it.
    pub fn can_be_missed(&self) -> bool {
        !self.arena.is_shared() || self.member() != OUTSIDER
    }

    /// Makes this process a member, unless it is one or the kernel is private.
    pub fn join(&self) -> Result<()> {
        let Some(kernel_file) = self.arena.file() else { return Ok(()) };
        let header = self.arena.header();
        while kernel_file.member() == OUTSIDER {
            let number =
                (header.members_issued.0.fetch_add(1, Relaxed) % NUMBERS) as u32 + OUTSIDER + 1;
            if self.members().all(|(_, member)| member != number) {
                file::uncancellable(|| kernel_file.join_as(number)).map_err(|error| {
                    Error::system(
                        format_args!("cannot join the kernel {:?}", kernel_file.path),
                        &error,
                    )
                })?;
            }
        }
        let me = kernel_file.member();
        if self.has_joined() {
            return Ok(());
        }
        self.reap_if_due(true);
        let claim = |(index, place): (usize, &Field<u32>)| {
            header.member_table_length.0.fetch_max(index as u64 + 1, Relaxed);
            place.0.compare_exchange(0, me.into(), Relaxed, Relaxed).is_ok()
        };
        self.making_room(|| {
            let mut free =
                self.member_table().iter().enumerate().filter(|(_, place)| place.get() == 0);
            let full = Error::limit("the kernel already has its limit of 1,024 processes");
            free.any(claim).then_some(()).ok_or(full)
        })
    }

    /// Looks for dead members, unless someone has just done so. `urgent` is for a call whose answer
    /// would be wrong if a death had gone unnoticed.
    #[inline]
    pub fn reap_if_due(&self, urgent: bool) {
        if self.arena.is_shared() {
            let header = self.arena.header();
            let gap = if urgent {
                REAPING_GAP.min(URGENT_GAP * header.member_table_length.get() as Nanos)
            } else {
                REAPING_GAP
            };
            // Clocks differ between boots and containers, so the last time may lie ahead.
            let now = clock::now();
            if now.abs_diff(header.last_reaping.get()) >= gap && self.can_reap() {
                header.last_reaping.store_relaxed(now);
                self.reap_dead_members();
            }
        }
    }

    /// Tries again, if dead members may be what fills a table.
    pub fn making_room<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        attempt().or_else(|_| {
            self.reap_dead_members();
            attempt()
        })
    }

    /// A process that cannot ask Linux must not make the others think that it has.
    #[cold]
    fn can_reap(&self) -> bool {
        self.arena.file().is_some_and(|file| file.member() != OUTSIDER && file.descriptor().is_ok())
    }

    /// Asks Linux whether the task's process is gone.
    pub fn has_died(&self, task: &Task) -> bool {
        self.arena.file().is_some_and(|file| file.is_dead(task.member.get()))
    }

    #[cold]
    fn reap_dead_members(&self) {
        let Some(file) = self.arena.file().filter(|file| file.member() != OUTSIDER) else { return };
        for (count, (place, member)) in (1..).zip(self.members()) {
            // Among many members a patrol outlasts the gap, and others must not pile up behind it.
            if count % MEMBERS_PER_READING == 0 {
                self.arena.header().last_reaping.store_relaxed(clock::now());
            }
            if !file.is_dead(member) || place.get() != member {
                continue;
            }
            if let Gate::Software(mutex) = self.gate() {
                mutex.evict_the_dead();
            }
            let section = self.enter();
            let remains = || self.tasks().filter(|task| task.member.get() == member);
            // No task may outlast its agent, in case this process is killed halfway.
            remains().filter(|task| task.agency.has_agent()).for_each(|task| section.retire(task));
            remains().for_each(|task| section.retire(task));
            drop(section);
            // Only now that the waiters have been told can the others stop looking.
            let _ = place.0.compare_exchange(member.into(), 0, Relaxed, Relaxed);
        }
    }
}

impl Section<'_> {
    /// Has every waiter of a shared kernel settle its queues at its next tick.
    pub fn raise_alarm(&self) {
        let alarms = &self.header().alarms;
        alarms.store_relaxed(alarms.get() + 1);
    }

    /// Whether a waiter's process has died unnoticed, so that it should be given nothing.
    #[inline]
    pub fn has_vanished(&self, waiter: &Task) -> bool {
        self.kernel.has_died(waiter)
    }
}
