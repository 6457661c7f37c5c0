//! [`Timer`], for Rust.

use super::Ecb;
use crate::error::{Error, Result};
use crate::services::timer::{self, TimerId};
use crate::system::clock::Nanos;
use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Posts an ECB after a delay, once or repeatedly. Dropping it cancels it: from then on the ECB is
/// never touched.
///
/// It keeps the ECB alive itself, so give it an `Ecb`, an `Arc<Ecb>` or a `&'static Ecb`.
///
/// ```
/// use std::time::Duration;
/// use udegi::{Ecb, Timer};
///
/// let tick = Timer::every(Duration::from_millis(1), Ecb::new(), 7)?;
/// for _ in 0..3 {
///     tick.ecb().wait()?;
///     assert_eq!(tick.ecb().take(), Some(7));
/// }
/// # Ok::<(), udegi::Error>(())
/// ```
#[must_use = "a timer is cancelled as soon as it is dropped"]
pub struct Timer {
    id: TimerId,
    owner: Arc<dyn Borrow<Ecb> + Send + Sync>,
}

impl Timer {
    /// Posts `code` once, no sooner than `delay` from now.
    pub fn after(
        delay: Duration,
        ecb: impl Borrow<Ecb> + Send + Sync + 'static,
        code: u32,
    ) -> Result<Self> {
        Self::start(Arc::new(ecb), code, delay, Duration::ZERO)
    }

    /// Posts `code` at the end of each period. Periods that end while the ECB is still posted count
    /// as one. A period of zero is [`Invalid`](crate::ErrorKind::Invalid).
    pub fn every(
        period: Duration,
        ecb: impl Borrow<Ecb> + Send + Sync + 'static,
        code: u32,
    ) -> Result<Self> {
        if period.is_zero() {
            return Err(Error::invalid("a timer's period cannot be zero"));
        }
        Self::start(Arc::new(ecb), code, period, period)
    }

    fn start(
        owner: Arc<dyn Borrow<Ecb> + Send + Sync>,
        code: u32,
        delay: Duration,
        period: Duration,
    ) -> Result<Self> {
        let nanos = |span: Duration| span.as_nanos().try_into().unwrap_or(Nanos::MAX);
        let (ecb, mut id): (&Ecb, _) = ((*owner).borrow(), 0);
        // SAFETY: the owner stays where it is, only ever shared, until the timer is cancelled.
        unsafe { timer::start(&ecb.0, code, nanos(delay), nanos(period), |number| id = number) }?;
        Ok(Self { id, owner })
    }

    /// The ECB that it posts.
    pub fn ecb(&self) -> &Ecb {
        (*self.owner).borrow()
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        let _ = timer::cancel(self.id);
    }
}

impl fmt::Debug for Timer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Timer").field("ecb", self.ecb()).finish_non_exhaustive()
    }
}
