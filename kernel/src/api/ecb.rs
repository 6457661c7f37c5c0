//! [`Ecb`], for Rust.

use super::raw::{Deadline, RawEcb};
use crate::error::Result;
use std::fmt;
use std::time::Duration;

/// An event control block: one event with a 30-bit completion code, and one waiter at a time.
///
/// ```
/// use udegi::Ecb;
///
/// let done = Ecb::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| done.post(4));
///     assert_eq!(done.wait().unwrap(), 4);
/// });
/// assert_eq!(done.take(), Some(4));
/// assert_eq!(done.code(), None);
/// ```
#[repr(transparent)]
pub struct Ecb(pub(crate) RawEcb);

impl Ecb {
    /// An ECB that is not posted.
    pub const fn new() -> Self {
        Self(RawEcb::new())
    }

    /// Posts the low 30 bits of `code` and wakes the waiter. If it is already posted, the first
    /// code stays. It is a full fence, and safe in a signal handler.
    #[inline]
    pub fn post(&self, code: u32) -> Result<()> {
        self.0.post(code)
    }

    /// Waits until it is posted, and returns the code, or 0 if another task has already taken it.
    /// It stays posted. Fails with [`Busy`](crate::ErrorKind::Busy) if it has a waiter already.
    pub fn wait(&self) -> Result<u32> {
        self.wait_until(Deadline::Never)
    }

    /// As [`wait`](Self::wait), or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn wait_timeout(&self, timeout: Duration) -> Result<u32> {
        self.wait_until(Deadline::after(timeout))
    }

    fn wait_until(&self, deadline: Deadline) -> Result<u32> {
        RawEcb::wait(std::iter::once(&self.0), 1, deadline)?;
        Ok(self.code().unwrap_or(0))
    }

    /// Waits until `count` of the ECBs are posted.
    ///
    /// ```
    /// use udegi::Ecb;
    ///
    /// let (work, shutdown) = (Ecb::new(), Ecb::new());
    /// shutdown.post(0)?;
    /// Ecb::wait_list(&[&work, &shutdown], 1)?;
    /// assert!(shutdown.code().is_some());
    /// # Ok::<(), udegi::Error>(())
    /// ```
    pub fn wait_list(list: &[&Self], count: usize) -> Result<()> {
        RawEcb::wait(list.iter().map(|ecb| &ecb.0), count, Deadline::Never)
    }

    /// As [`wait_list`](Self::wait_list), or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn wait_list_timeout(list: &[&Self], count: usize, timeout: Duration) -> Result<()> {
        RawEcb::wait(list.iter().map(|ecb| &ecb.0), count, Deadline::after(timeout))
    }

    /// Clears it if it is posted, and returns the code, indivisibly and as a full fence.
    pub fn take(&self) -> Option<u32> {
        // If the kernel cannot start, nothing can have been posted.
        self.0.take().ok()?.and_then(|word| crate::services::ecb::State(word).code())
    }

    /// The code, if it is posted.
    #[inline]
    pub fn code(&self) -> Option<u32> {
        self.0.state().code()
    }

    /// Whether a task has gone to sleep on it, or is about to.
    pub fn has_waiter(&self) -> bool {
        self.0.state().mark().is_some()
    }
}

impl Default for Ecb {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Ecb {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Ecb").field("code", &self.code()).finish_non_exhaustive()
    }
}
