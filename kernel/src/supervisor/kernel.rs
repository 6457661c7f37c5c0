//! A kernel as one process sees it, and the places of the objects that it supervises.

use super::arena::{Arena, Layout};
use super::record::word_bits;
use crate::error::Result;

/// Where an object is, in terms that the kernel's tables can keep: its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place(u64);
word_bits!(Place);

pub struct Kernel {
    pub arena: Arena,
}

impl Kernel {
    /// A kernel for the threads of this process. `seed` fixes the draws of its random queues.
    pub fn private(layout: Layout, seed: u64) -> Result<Self> {
        let arena = Arena::private(layout)?;
        arena.header().draws.note(seed);
        Ok(Self { arena })
    }

    /// Whether a task may change an object's word by compare-and-swap, outside any section.
    #[inline]
    pub fn is_native(&self) -> bool {
        true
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
