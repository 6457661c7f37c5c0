//! What closes a request queue without losing a request that is on its way in.

use crate::system::atomic::{AcqRel, Acquire, AtomicU64, Relaxed, Release};
use crate::system::clock::{MICROSECOND, Nanos};
use crate::system::thread;

/// How long a task leaves its processor to a put that it waits for.
const GRACE: Nanos = 20 * MICROSECOND;

/// The low half counts the puts that are inside, and the bits above it the other visits.
#[repr(align(128))]
pub struct Door(AtomicU64);

/// A call's stay inside. Dropping it is the call's last use of the queue.
pub struct Visit<'a>(&'a Door, u64);

impl Drop for Visit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.fetch_sub(self.1, Release);
    }
}

impl Door {
    const PUT: u64 = 1;
    const OTHER: u64 = 1 << 32;
    const CLOSED: u64 = 1 << 63;

    pub fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.load(Relaxed) & Self::CLOSED != 0
    }

    /// Lets a put in, unless the door is closed. A close waits for it, so it must not go on to wait
    /// for the program's own code.
    #[inline]
    pub fn admit(&self) -> Option<Visit<'_>> {
        // Puts that are refused must not keep the count from ever reaching 0.
        if self.is_closed() {
            return None;
        }
        let open = self.0.fetch_add(Self::PUT, Relaxed) & Self::CLOSED == 0;
        let visit = Visit(self, Self::PUT);
        open.then_some(visit)
    }

    /// A visit that a close does not wait for.
    pub fn linger(&self) -> Visit<'_> {
        self.0.fetch_add(Self::OTHER, Relaxed);
        Visit(self, Self::OTHER)
    }

    /// Returns once no request can come in any more.
    pub fn close(&self) -> Visit<'_> {
        let visit = self.linger();
        self.0.fetch_or(Self::CLOSED, AcqRel);
        self.wait_for(Self::OTHER - 1);
        visit
    }

    /// Returns once every put and close has left.
    pub fn vacate(&self) {
        self.wait_for(!Self::CLOSED);
    }

    fn wait_for(&self, visits: u64) {
        // Acquire pairs with the end of each visit.
        while self.0.load(Acquire) & visits != 0 {
            thread::nap(GRACE);
        }
    }
}
