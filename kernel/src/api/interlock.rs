//! The choice of the kernel's indivisible operation.

pub use crate::interlock::Interlock;

use crate::error::{Error, Result};
use crate::process::current as process;
use std::str::FromStr;

/// Chooses the kernel's interlock, in place of `UDEGI_INTERLOCK`. Fails with
/// [`Busy`](crate::ErrorKind::Busy) once the kernel has started.
///
/// ```standalone_crate
/// udegi::set_interlock("Bakery".parse()?)?;
/// drop(udegi::Key::new().lock()?);
/// assert_eq!(udegi::interlock()?.name(), "bakery");
/// # Ok::<(), udegi::Error>(())
/// ```
pub fn set_interlock(interlock: Interlock) -> Result<()> {
    process::set_interlock(interlock.name().parse()?)
}

/// The kernel's interlock, or the one that it would start with.
pub fn interlock() -> Result<Interlock> {
    process::interlock()
}

impl FromStr for Interlock {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::from_name(name.as_bytes(), "the interlock's name")
    }
}
