//! A kernel as one process sees it, and the places of the objects that it supervises.

use super::arena::{Arena, Layout};
use super::record::word_bits;
use super::task::Task;
use crate::error::{Error, Result};
use crate::interlock::seated::{self, Seat, SeatedMutex};
use crate::interlock::{Gate, Interlock};
use crate::system::identity::{self, SEAT};

/// Where an object is, in terms that the kernel's tables can keep: its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place(u64);
word_bits!(Place);

pub struct Kernel {
    pub arena: Arena,
    pub interlock: Interlock,
    /// Whether this process learns and checks the order of keys without levels.
    pub checks_order: bool,
}

impl Kernel {
    /// A kernel for the threads of this process. `seed` fixes the draws of its random queues.
    pub fn private(layout: Layout, interlock: Interlock, seed: u64) -> Result<Self> {
        let arena = Arena::private(layout)?;
        arena.header().draws.note(seed);
        Ok(Self { arena, interlock, checks_order: false })
    }

    /// Whether a task may change an object's word by compare-and-swap, outside any section.
    #[inline]
    pub fn is_native(&self) -> bool {
        self.interlock == Interlock::Native
    }

    #[inline]
    pub(super) fn gate(&self) -> Gate<'_> {
        match self.interlock {
            Interlock::Native => Gate::Native(&self.arena.header().lock),
            Interlock::Software(algorithm) => Gate::Software(SeatedMutex::new(
                algorithm,
                self.arena.run(self.arena.layout.seats(), seated::WORDS),
            )),
        }
    }

    /// The calling thread's seat at a software interlock.
    #[inline]
    pub(super) fn seat(&self) -> Option<Seat> {
        (identity::get::<SEAT>() as usize).checked_sub(1).map(Seat)
    }

    pub(super) fn take_seat(&self) -> Result<()> {
        if let Gate::Software(mutex) = self.gate() {
            let full = Error::limit(
                "the kernel already has the 240 tasks that a software interlock allows",
            );
            identity::set::<SEAT>(mutex.take_seat().ok_or(full)?.0 as u64 + 1);
        }
        Ok(())
    }

    pub(super) fn leave_seat(&self) {
        if let (Gate::Software(mutex), Some(seat)) = (self.gate(), self.seat()) {
            identity::set::<SEAT>(0);
            mutex.vacate(seat);
        }
    }

    /// Whether the task is a thread of this process.
    pub(super) fn is_own_thread(&self, task: &Task) -> bool {
        task.thread.get() != 0
    }

    #[inline]
    pub fn place<T>(&self, object: &T) -> Place {
        self.place_at(std::ptr::from_ref(object).expose_provenance())
    }

    #[inline]
    pub fn place_at(&self, address: usize) -> Place {
        Place(address as u64)
    }

    /// The object at a place.
    ///
    /// # Safety
    ///
    /// A `T` lives there, and stays for as long as the result is used.
    pub unsafe fn object<T>(&self, place: Place) -> &T {
        // SAFETY: by the caller's promise; `place` exposed the provenance.
        unsafe { &*std::ptr::with_exposed_provenance(place.0 as usize) }
    }
}
