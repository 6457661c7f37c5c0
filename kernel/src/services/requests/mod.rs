//! Request queues for many producers and many servers.

mod door;
mod fifo;
mod guarded;
pub(crate) mod sleepers;
mod store;

pub use store::Chooser;

use super::ecb::RawEcb;
use crate::error::{Error, ErrorKind, Result};
use crate::store::records::Queue;
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{Acquire, AtomicU64, Relaxed, Release, SeqCst, fence, racing_store};
use crate::system::clock::Deadline;
use crate::system::sanitizer::Clock;
use door::Door;
use guarded::Guarded;
use sleepers::Sleepers;
use std::ptr;
use store::Store;

/// A request queue. A put or a take that need not wait touches only the store, the door and a count
/// of sleepers.
pub struct RawRequests<T> {
    store: Store<T>,
    door: Door,
    /// 1 once the door is closed and the last request is in. Servers read this and not the door,
    /// whose cache line belongs to the producers.
    sealed: AtomicU64,
    servers: Sleepers,
    producers: Sleepers,
    /// The ECBs to post while a take would not wait. Each is valid while it is listed.
    watchers: Guarded<Vec<&'static RawEcb>>,
    watcher_count: AtomicU64,
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the request queue is closed")
}

/// Passes on the wake-up of a server whose chooser failed or panicked.
struct Unserved<'a, T>(&'a RawRequests<T>, Caller<'a>);

impl<T> Drop for Unserved<'_, T> {
    fn drop(&mut self) {
        self.0.tell_servers(|| self.1, 1);
    }
}

impl<T> RawRequests<T> {
    /// A `capacity` of 0 is unbounded. A chooser takes the place of the discipline.
    pub fn new(discipline: Queue, capacity: usize, chooser: Option<Chooser>) -> Self {
        Self {
            store: Store::new(discipline, capacity, chooser),
            door: Door::new(),
            sealed: AtomicU64::new(0),
            servers: Sleepers::new(),
            producers: Sleepers::new(),
            watchers: Guarded::new(Vec::new()),
            watcher_count: AtomicU64::new(0),
        }
    }

    /// The requests in it now.
    pub fn length(&self) -> usize {
        self.store.len()
    }

    /// Whether a put can wait for a take.
    pub fn is_bounded(&self) -> bool {
        self.store.is_bounded()
    }

    /// Acquire pairs with the store in `close_in`.
    pub fn is_closed(&self) -> bool {
        self.sealed.load(Acquire) != 0
    }

    /// Returns once no put or close still uses the queue, though its effect has been seen.
    pub fn vacate(&self) {
        self.door.vacate();
    }

    pub(crate) fn waiters_in(&self, kernel: &Kernel) -> usize {
        self.servers.count(kernel) + self.producers.count(kernel)
    }

    #[inline(always)]
    fn tell_servers<'k>(&self, me: impl Fn() -> Caller<'k>, most: u64) {
        self.servers.wake(&me, most);
        self.tell_watchers(me);
    }

    #[inline(always)]
    fn tell_watchers<'k>(&self, me: impl Fn() -> Caller<'k>) {
        if self.watcher_count.load(Relaxed) != 0 {
            self.post_watchers(me());
        }
    }

    #[inline(always)]
    fn tell_of_take<'k>(&self, me: impl Fn() -> Caller<'k>) {
        if self.store.is_bounded() {
            self.producers.wake(&me, 1);
        }
        self.tell_watchers(me);
    }

    #[cold]
    fn post_watchers(&self, me: Caller<'_>) {
        // Pairs with the fence of a put that posted an ECB which this server has since cleared.
        fence(SeqCst);
        if self.store.len() > 0 || self.is_closed() {
            // A word that is no valid state stays as it is.
            let _ = self.watchers.with(me, |ecbs| {
                ecbs.iter().for_each(|&ecb| Clock::of(ecb).release());
                ecbs.iter().for_each(|ecb| drop(ecb.post_in(me.kernel, 0)));
                Ok(())
            });
        }
    }

    /// A put to a FIFO queue that has room. It asks for `me` only if there is a task to tell, and
    /// makes no `Error`: moving those through memory would cost more than the put itself.
    #[inline(always)]
    pub(crate) fn put_at_once_in<'k>(&self, me: impl Fn() -> Caller<'k>, item: T) -> Result<(), T> {
        let Some(_visit) = self.door.admit() else { return Err(item) };
        self.store.push_keyless(item).map(|()| self.tell_servers(me, 1))
    }

    /// The same for a take from a FIFO queue that has a request.
    #[inline(always)]
    pub(crate) fn take_at_once_in<'k>(&self, me: impl Fn() -> Caller<'k>) -> Option<T> {
        self.store.pop_keyless().inspect(|_| self.tell_of_take(me))
    }

    /// None if it is full.
    #[inline]
    fn try_put(&self, me: Caller<'_>, offer: &mut Option<T>, tag: i64) -> Option<Result<()>> {
        if self.door.is_closed() {
            return Some(Err(closed()));
        }
        let mut visit = None;
        let admit = || self.door.admit().map(|admitted| visit = Some(admitted)).ok_or_else(closed);
        if let Err(error) = self.store.push(me, offer, tag, admit) {
            self.producers.wake(|| me, 1);
            return Some(Err(error));
        }
        offer.is_none().then(|| self.tell_servers(|| me, 1)).map(Ok)
    }

    /// The item stays in `offer` if the call fails.
    #[inline]
    pub(crate) fn put_in(
        &self,
        me: Caller<'_>,
        offer: &mut Option<T>,
        tag: i64,
        deadline: Deadline,
    ) -> Result<()> {
        let mut visit = None;
        self.try_put(me, offer, tag)
            .or_else(|| self.store.refuse_chooser(me).err().map(Err))
            .or_else(|| {
                // Leaving the sleepers uses the queue after the request has gone in.
                visit = Some(self.door.linger());
                self.producers.wait(me, deadline, || self.try_put(me, offer, tag))
            })
            .unwrap_or_else(|| {
                Err(Error::new(ErrorKind::TimedOut, "the request queue stayed full"))
            })
    }

    /// None if it is empty and open.
    #[inline]
    fn try_take(&self, me: Caller<'_>) -> Option<Result<T>> {
        let (was_closed, unserved) = (self.is_closed(), Unserved(self, me));
        let popped = match self.store.pop(me) {
            Ok(popped) => popped,
            Err(error) => return Some(Err(error)),
        };
        std::mem::forget(unserved);
        if popped.is_none() && !was_closed {
            return None;
        }
        self.tell_of_take(|| me);
        Some(popped.ok_or_else(closed))
    }

    #[inline]
    pub(crate) fn take_in(&self, me: Caller<'_>, deadline: Deadline) -> Result<T> {
        self.try_take(me)
            .or_else(|| self.servers.wait(me, deadline, || self.try_take(me)))
            .unwrap_or_else(|| {
                // The caller may have cleared its watch by a plain store, which can land after
                // its look at the store and so undo the POST of a put that the look missed.
                self.tell_watchers(|| me);
                Err(Error::new(ErrorKind::TimedOut, "the request queue stayed empty"))
            })
    }

    pub(crate) fn close_in(&self, me: Caller<'_>) -> Result<()> {
        self.store.refuse_chooser(me)?;
        let _visit = self.door.close();
        racing_store(&self.sealed, 1, Release);
        self.producers.wake(|| me, u64::MAX);
        self.tell_servers(|| me, u64::MAX);
        Ok(())
    }

    /// Has the ECB posted now, after each put and take, and at the close, if a take would then not
    /// wait.
    ///
    /// # Safety
    ///
    /// The ECB stays valid until it has been unwatched, or the queue is no longer used.
    pub(crate) unsafe fn watch_in(&self, me: Caller<'_>, ecb: &RawEcb) -> Result<()> {
        ecb.validate_in(me.kernel)?;
        self.watchers.with(me, |ecbs| {
            if ecbs.iter().any(|&listed| ptr::eq(listed, ecb)) {
                return Err(Error::new(
                    ErrorKind::Busy,
                    "the ECB already watches the request queue",
                ));
            }
            // SAFETY: by the caller's promise.
            ecbs.push(unsafe { &*ptr::from_ref(ecb) });
            self.watcher_count.store(ecbs.len() as u64, Relaxed);
            Ok(())
        })?;
        self.post_watchers(me);
        Ok(())
    }

    pub(crate) fn unwatch_in(&self, me: Caller<'_>, ecb: &RawEcb) -> Result<()> {
        self.watchers.with(me, |ecbs| {
            let index = ecbs.iter().position(|&listed| ptr::eq(listed, ecb));
            ecbs.remove(index.ok_or(Error::invalid("the ECB does not watch the request queue"))?);
            self.watcher_count.store(ecbs.len() as u64, Relaxed);
            Ok(())
        })
    }
}
