//! A kernel as one process sees it, and the places of the objects that it supervises.

use crate::error::{Error, Result};
use crate::interlock::native::NativeLock;
use crate::interlock::seated::{self, Seat, SeatedMutex};
use crate::interlock::{Gate, Interlock};
use crate::store::arena::{Arena, Layout};
use crate::store::field::word_bits;
use crate::supervisor::task::former_ids::FormerIds;
use crate::supervisor::task::table::Task;
use crate::system::atomic::Relaxed;
use crate::system::file::{KernelFile, OUTSIDER};
use crate::system::identity::{self, SEAT};

/// Where an object is, in terms that the kernel's tables can keep: an offset into a shared kernel's
/// memory, which is *common* to all members, or else an address in one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place(u64);
word_bits!(Place);

impl Place {
    const COMMON: u64 = 1 << 63;

    /// A resource is nowhere, so the hash of its name stands in.
    pub fn of_resource(hash: u64, common: bool) -> Self {
        Self(if common { hash | Self::COMMON } else { hash & !Self::COMMON })
    }

    #[inline]
    pub fn is_common(self) -> bool {
        self.0 & Self::COMMON != 0
    }

    pub fn common_offset(self) -> Option<usize> {
        self.is_common().then_some((self.0 & !Self::COMMON) as usize)
    }

    /// The member whose object this is when `member` speaks of it; 0 if it is common.
    #[inline]
    pub fn home(self, member: u32) -> u32 {
        if self.is_common() { 0 } else { member }
    }
}

pub struct Kernel {
    pub arena: Arena,
    /// Beside a shared arena, this keeps the labels of the process's own objects, which so follow
    /// it through `fork` and die with it.
    pub own_arena: Option<Arena>,
    pub interlock: Interlock,
    /// Whether this process learns and checks the order of keys without levels.
    pub checks_order: bool,
    pub former_ids: FormerIds,
}

impl Kernel {
    /// A kernel for the threads of this process. `seed` fixes the draws of its random queues.
    pub fn private(layout: Layout, interlock: Interlock, seed: u64) -> Result<Self> {
        let arena = Arena::private(layout)?;
        arena.header().draws.store_relaxed(seed);
        Ok(Self {
            arena,
            own_arena: None,
            interlock,
            checks_order: false,
            former_ids: FormerIds::default(),
        })
    }

    /// The kernel in a file that has been checked. The process has yet to join it.
    #[cfg(not(loom))]
    pub fn shared(file: KernelFile, interlock: Interlock) -> Result<Self> {
        let own = Self::private(
            Layout { tasks: 0, resource_buckets: 0, ..Layout::PRIVATE },
            interlock,
            0,
        )?;
        Ok(Self { arena: Arena::shared(file)?, own_arena: Some(own.arena), ..own })
    }

    /// This process's number.
    #[inline]
    pub fn member(&self) -> u32 {
        self.arena.file().map_or(OUTSIDER, KernelFile::member)
    }

    /// How many tasks have died as readers.
    #[inline]
    pub fn reader_deaths(&self) -> u64 {
        self.arena.header().reader_deaths.get()
    }

    /// Makes every key's count of readers suspect. A forked child calls it outside the interlock.
    pub fn count_reader_death(&self) {
        self.arena.header().reader_deaths.0.fetch_add(1, Relaxed);
    }

    /// Whether a task may change an object's word by compare-and-swap, outside any section.
    #[inline]
    pub fn is_native(&self) -> bool {
        self.interlock == Interlock::Native
    }

    #[inline]
    pub fn gate(&self) -> Gate<'_> {
        let (arena, file) = (&self.arena, self.arena.file());
        match self.interlock {
            Interlock::Native => Gate::Native(NativeLock { word: &arena.header().lock, file }),
            Interlock::Software(algorithm) => Gate::Software(SeatedMutex::new(
                algorithm,
                arena.run(arena.layout.seats(), seated::WORDS),
                file,
            )),
        }
    }

    /// The calling thread's seat at a software interlock.
    #[inline]
    pub fn seat(&self) -> Option<Seat> {
        (identity::get::<SEAT>() as usize).checked_sub(1).map(Seat)
    }

    /// A seat for a task that is about to get a thread, if the interlock has seats.
    pub fn reserve_seat(&self) -> Result<Option<Seat>> {
        let Gate::Software(mutex) = self.gate() else { return Ok(None) };
        let full = "the kernel already has the 240 tasks that a software interlock allows";
        mutex.take_seat().map(Some).ok_or(Error::limit(full))
    }

    pub fn cancel_seat(&self, reserved: Option<Seat>) {
        if let (Gate::Software(mutex), Some(seat)) = (self.gate(), reserved) {
            mutex.vacate(seat);
        }
    }

    pub fn take_seat(&self, reserved: Option<Seat>) -> Result<()> {
        if let Some(seat) = if reserved.is_some() { reserved } else { self.reserve_seat()? } {
            identity::set::<SEAT>(seat.0 as u64 + 1);
        }
        Ok(())
    }

    pub fn leave_seat(&self) {
        if let (Gate::Software(mutex), Some(seat)) = (self.gate(), self.seat()) {
            identity::set::<SEAT>(0);
            mutex.vacate(seat);
        }
    }

    /// Whether the task is a thread of this process.
    pub fn is_own_thread(&self, task: &Task) -> bool {
        task.thread.get() != 0 && task.member.get() == self.member()
    }

    /// Whether this process can get at what `member` knows by this place.
    pub fn reaches(&self, place: Place, member: u32) -> bool {
        place.is_common() || member == self.member()
    }

    #[inline]
    pub fn place<T>(&self, object: &T) -> Place {
        self.place_at(std::ptr::from_ref(object).expose_provenance())
    }

    #[inline]
    pub fn place_at(&self, address: usize) -> Place {
        match self.arena.is_shared().then(|| self.arena.offset_of(address)).flatten() {
            Some(offset) => Place(offset as u64 | Place::COMMON),
            None => Place(address as u64),
        }
    }

    /// The object at a place.
    ///
    /// # Safety
    ///
    /// This process reaches the place, and a `T` lives there for as long as the result is used.
    pub unsafe fn object<T>(&self, place: Place) -> &T {
        let pointer = match place.common_offset() {
            Some(offset) => self.arena.base().wrapping_byte_add(offset).cast(),
            None => std::ptr::with_exposed_provenance(place.0 as usize),
        };
        // SAFETY: by the caller's promise; `place` exposed the provenance of an address.
        unsafe { &*pointer }
    }
}
