//! Forked tasks, request queues, timers and descriptors, with C's manners.

pub use crate::services::requests::{Chooser, RawRequests};
pub use crate::services::tasks::{Identity, Work, fork, inherited, parallel_for};
pub use crate::services::timer::{cancel as cancel_timer, start as start_timer};
pub use crate::system::keeping_errno;
pub use crate::system::poll::pollfd;

use super::{Deadline, RawEcb};
use crate::error::Result;
use crate::process::current::{self as process, caller};
use crate::services::{ecb, poll, tasks};
use crate::store::records::TaskId;
use crate::supervisor::task::kernel::Caller;
use std::sync::atomic::AtomicU32;

pub fn join(counter: &AtomicU32) -> Result<bool> {
    tasks::join(process::kernel()?, counter)
}

pub fn wait_poll<'e>(
    list: impl ecb::List<'e>,
    descriptors: &mut [pollfd],
    deadline: Deadline,
) -> Result<()> {
    poll::wait(caller()?, list, descriptors, deadline)
}

impl RawEcb {
    pub fn validate(&self) -> Result<()> {
        self.validate_in(process::kernel()?)
    }
}

/// The way to the calling task, if it may take the fast paths.
#[inline(always)]
fn fast_caller() -> Option<impl Fn() -> Caller<'static>> {
    let (kernel, id) = (process::started()?, process::fast_id());
    (id != TaskId::NONE).then_some(move || kernel.caller(id))
}

impl<T> RawRequests<T> {
    /// The fast path of `put`, which gives the item back if it does not apply.
    #[inline(always)]
    pub fn put_at_once(&self, item: T) -> Result<(), T> {
        match fast_caller() {
            Some(me) => self.put_at_once_in(me, item),
            None => Err(item),
        }
    }

    /// The fast path of `take`.
    #[inline(always)]
    pub fn take_at_once(&self) -> Option<T> {
        self.take_at_once_in(fast_caller()?)
    }

    /// The item stays in `offer` if the call fails.
    #[inline]
    pub fn put(&self, offer: &mut Option<T>, tag: i64, deadline: Deadline) -> Result<()> {
        self.put_in(caller()?, offer, tag, deadline)
    }

    #[inline]
    pub fn take(&self, deadline: Deadline) -> Result<T> {
        self.take_in(caller()?, deadline)
    }

    pub fn close(&self) -> Result<()> {
        self.close_in(caller()?)
    }

    pub fn waiters(&self) -> usize {
        process::started().map_or(0, |kernel| self.waiters_in(kernel))
    }

    /// # Safety
    ///
    /// The ECB stays valid until it has been unwatched, or the queue is no longer used.
    pub unsafe fn watch(&self, ecb: &RawEcb) -> Result<()> {
        // SAFETY: by the caller's promise.
        unsafe { self.watch_in(caller()?, ecb) }
    }

    pub fn unwatch(&self, ecb: &RawEcb) -> Result<()> {
        self.unwatch_in(caller()?, ecb)
    }
}
