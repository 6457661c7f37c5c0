//! The processes of a shared kernel: joining it, and finding those that have died.

use crate::error::{Error, Result};
use crate::interlock::native::LAST_MEMBER;
use crate::store::field::Scratch;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;
use crate::system::clock::{self, MICROSECOND, MILLISECOND, Nanos};
use crate::system::file::{self, KernelFile, OUTSIDER};

/// The longest that a waiter in a shared kernel sleeps. With `REAPING_GAP` it bounds how long a
/// death goes unnoticed.
pub const TICK: Nanos = 20 * MILLISECOND;
const REAPING_GAP: Nanos = 5 * MILLISECOND;
/// For each member, the least time between reapings by calls that are about to fail: many times what
/// it takes to ask Linux about one.
const URGENT_GAP: Nanos = 20 * MICROSECOND;

/// How many members a reaping asks about between its readings of the clock.
const MEMBERS_PER_READING: usize = 16;

impl Kernel {
    fn members(&self) -> impl Iterator<Item = (&Scratch<u32>, u32)> {
        let (table, length) =
            (&self.arena.fixed().members, &self.arena.header().member_table_length);
        let used = table.iter().take(length.get());
        used.map(|place| (place, place.get())).filter(|&(_, member)| member != 0)
    }

    /// False in the child of a fork, until it has a number and has enrolled.
    #[inline]
    pub fn has_joined(&self) -> bool {
        self.is_enrolled.load(Relaxed)
    }

    pub fn has_number(&self) -> bool {
        !self.arena.is_shared() || self.member() != OUTSIDER
    }

    /// Gives this process a number, by which the others can tell when it has died. It takes no lock.
    pub fn take_number(&self) -> Result<()> {
        while let Some(kernel_file) = self.arena.file().filter(|_| !self.has_number()) {
            let issued = self.arena.header().members_issued.word().fetch_add(1, Relaxed);
            let number = (issued % u64::from(LAST_MEMBER - OUTSIDER)) as u32 + OUTSIDER + 1;
            if self.members().all(|(_, member)| member != number) {
                file::uncancellable(|| kernel_file.join_as(number)).map_err(|error| {
                    Error::system(
                        format_args!("cannot join the kernel {:?}", kernel_file.path),
                        &error,
                    )
                })?;
            }
        }
        Ok(())
    }

    /// Puts this process's number where the others look for the dead, before it has any task.
    pub fn enrol(&self) -> Result<()> {
        if self.has_joined() {
            return Ok(());
        }
        self.reap_members_if_due(true);
        let claim = |(index, place): (usize, &Scratch<u32>)| {
            self.arena.header().member_table_length.word().fetch_max(index as u64 + 1, Relaxed);
            place.word().compare_exchange(0, self.member().into(), Relaxed, Relaxed).is_ok()
        };
        self.making_room(|| {
            let places = self.arena.fixed().members.iter().enumerate();
            let full = Error::limit("the kernel already has its limit of 1,024 processes");
            places.filter(|(_, place)| place.get() == 0).any(claim).then_some(()).ok_or(full)
        })?;
        self.is_enrolled.store(true, Relaxed);
        Ok(())
    }

    /// For the child of a fork, which is not the member that its parent is.
    pub fn leave(&self) {
        self.is_enrolled.store(false, Relaxed);
        self.arena.file().into_iter().for_each(KernelFile::leave);
    }

    pub(super) fn reap_members_if_due(&self, urgent: bool) {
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

    /// A process that cannot ask Linux must not make the others think that it has.
    #[cold]
    fn can_reap(&self) -> bool {
        self.arena.file().is_some_and(|file| file.member() != OUTSIDER && file.descriptor().is_ok())
    }

    #[cold]
    pub(super) fn reap_dead_members(&self) {
        let Some(file) = self.arena.file().filter(|file| file.member() != OUTSIDER) else { return };
        for (count, (place, member)) in (1..).zip(self.members()) {
            // Among many members a reaping outlasts the gap, and others must not pile up behind it.
            if count % MEMBERS_PER_READING == 0 {
                self.arena.header().last_reaping.store_relaxed(clock::now());
            }
            if !file.is_dead(member) || place.get() != member {
                continue;
            }
            self.software_mutex().inspect(|mutex| mutex.evict_the_dead());
            self.reap(|task| task.member.get() == member);
            // Only now that the waiters have been told can the others stop looking.
            let _ = place.word().compare_exchange(member.into(), 0, Relaxed, Relaxed);
        }
    }
}
