//! Conway's JOIN and parallel for, for Rust.

use super::raw::servers;
use crate::error::Result;
use std::ops::Range;
use std::sync::atomic::AtomicU32;

/// Conway's JOIN: a count of flows, of which the last to arrive goes on.
///
/// ```
/// let meeting = udegi::Join::new(2);
/// assert!(!meeting.join()?);
/// assert!(meeting.join()?);
/// # Ok::<(), udegi::Error>(())
/// ```
#[derive(Debug)]
pub struct Join(AtomicU32);

impl Join {
    /// A meeting of this many flows.
    pub const fn new(flows: u32) -> Self {
        Self(AtomicU32::new(flows))
    }

    /// True for the last flow alone, which sees all that the others did before they joined. One
    /// flow too many fails with [`Overflow`](crate::ErrorKind::Overflow).
    pub fn join(&self) -> Result<bool> {
        servers::join(&self.0)
    }
}

/// Runs `body` once for each index, on no more threads than there are processors to use, and
/// returns when all have ended. The caller is one of those threads. Calls may be nested. One index
/// must not wait for another, which may not have begun.
///
/// ```
/// let (a, b, sum) = ([1, 2, 3], [4, 5, 6], udegi::Mutex::new(0));
/// udegi::parallel_for(0..a.len(), |i| {
///     let product = a[i] * b[i];
///     *sum.lock().unwrap() += product;
/// });
/// assert_eq!(sum.into_inner(), 32);
/// ```
///
/// # Panics
///
/// With the body's first panic, after which some indexes are left out.
pub fn parallel_for(indexes: Range<usize>, body: impl Fn(usize) + Sync) {
    servers::parallel_for(indexes.len() as u64, &|part| {
        part.for_each(|offset| body(indexes.start + offset as usize));
    });
}
