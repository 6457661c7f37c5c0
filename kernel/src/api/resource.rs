//! [`Resource`]: ENQ and DEQ, for Rust.

pub use crate::services::enq::Availability;
pub use crate::supervisor::queue::resources::ResourceScope;

use super::lock_all::room_for_guards;
use super::raw::{Deadline, Mode};
use crate::error::{Error, Result};
use crate::process::current::caller;
use crate::services::enq::{self, Claim};
use crate::supervisor::queue::resources::ResourceName;
use crate::system::pool::ShortList;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

/// The name of something that tasks serialize on, in this process or across a
/// [shared](crate::shared) kernel. Requests are served strictly in order of arrival, and a task's
/// end releases what it holds.
///
/// ```
/// use udegi::{Availability, Mode, Resource, ResourceScope};
///
/// let master = Resource::new("PAYROLL", "master.dat", ResourceScope::Step)?;
/// let held = master.enq(Mode::Exclusive)?;
/// assert_eq!(master.test(Mode::Shared)?, Availability::Mine);
/// drop(held);
/// # Ok::<(), udegi::Error>(())
/// ```
#[derive(Clone)]
pub struct Resource {
    /// Without its rname.
    name: ResourceName<'static>,
    rname: Arc<[u8]>,
}

impl Resource {
    /// The `qname` is 1 to 8 bytes, and its trailing blanks don't count. The `rname` is 1 to 255
    /// bytes, compared exactly.
    pub fn new(
        qname: impl AsRef<[u8]>,
        rname: impl AsRef<[u8]>,
        scope: ResourceScope,
    ) -> Result<Self> {
        let qname = qname.as_ref().split(|&byte| byte == 0).next().unwrap_or_default();
        let rname = rname.as_ref();
        let name = ResourceName::new(qname, rname, scope)?.with_rname(&[]);
        Ok(Self { name, rname: rname.into() })
    }

    fn name(&self) -> ResourceName<'_> {
        self.name.with_rname(&self.rname)
    }

    /// Waits for it. Fails with [`Deadlock`](crate::ErrorKind::Deadlock) if the task holds it
    /// already, or the wait would close a cycle.
    pub fn enq(&self, mode: Mode) -> Result<ResourceGuard> {
        self.enq_timeout(mode, Duration::MAX)
    }

    /// Takes it if that needs no wait, and otherwise fails with [`Busy`](crate::ErrorKind::Busy).
    pub fn try_enq(&self, mode: Mode) -> Result<ResourceGuard> {
        self.enq_timeout(mode, Duration::ZERO).map_err(Error::tried)
    }

    /// As [`enq`](Self::enq), or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn enq_timeout(&self, mode: Mode, timeout: Duration) -> Result<ResourceGuard> {
        enq::enq(caller()?, &[(self.name(), mode)], Deadline::after(timeout))?;
        Ok(self.guard())
    }

    /// Waits for all of up to 1,024 different resources, or takes none.
    pub fn enq_all(list: &[(&Self, Mode)]) -> Result<Vec<ResourceGuard>> {
        Self::enq_all_timeout(list, Duration::MAX)
    }

    /// As [`enq_all`](Self::enq_all), or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn enq_all_timeout(
        list: &[(&Self, Mode)],
        timeout: Duration,
    ) -> Result<Vec<ResourceGuard>> {
        enq::check_resource_count(list.len())?;
        let (mut claims, mut guards) = (ShortList::<Claim, 8>::new(), room_for_guards(list.len())?);
        claims.extend(list.iter().map(|&(resource, mode)| (resource.name(), mode)))?;
        enq::enq(caller()?, &claims, Deadline::after(timeout))?;
        guards.extend(list.iter().map(|(resource, _)| resource.guard()));
        Ok(guards)
    }

    /// What [`enq`](Self::enq) would find, without taking it.
    pub fn test(&self, mode: Mode) -> Result<Availability> {
        enq::test(caller()?, &(self.name(), mode))
    }

    fn guard(&self) -> ResourceGuard {
        ResourceGuard { resource: self.clone(), this_task: PhantomData }
    }
}

impl fmt::Debug for Resource {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.name(), out)
    }
}

/// Holds a [`Resource`] until it is dropped. It stays on the task that took the resource.
#[derive(Debug)]
#[must_use = "the resource is released as soon as its guard is dropped"]
pub struct ResourceGuard {
    resource: Resource,
    this_task: PhantomData<*const ()>,
}

impl ResourceGuard {
    /// Holds the resource alone from now on, or fails with [`Busy`](crate::ErrorKind::Busy) if
    /// others share it.
    pub fn make_exclusive(&self) -> Result<()> {
        enq::make_exclusive(caller()?, &self.resource.name())
    }
}

impl Drop for ResourceGuard {
    fn drop(&mut self) {
        // It fails only in the child of a fork, where the resource is still the parent's.
        let _ = caller().and_then(|me| enq::deq(me, &[(self.resource.name(), Mode::Exclusive)]));
    }
}
