//! Who holds what, and who waits for whom.

pub use crate::reports::picture::{
    Contention, Holding, ObjectReport, Report, TaskReport, Wait, Want,
};
pub use crate::reports::stalls::{Stall, StallCause};
pub use crate::store::records::Service as ObjectKind;
pub use crate::text::Name;

use crate::error::Result;
use crate::process::current as process;
use crate::reports::stalls;

impl Report {
    /// The state of this process's kernel now. It works while every other task is stuck.
    ///
    /// ```
    /// udegi::set_name("main")?;
    /// let report = udegi::report::Report::now()?;
    /// assert!(report.to_string().contains(r#"task "main""#));
    /// # Ok::<(), udegi::Error>(())
    /// ```
    pub fn now() -> Result<Self> {
        let kernel = process::joined()?;
        kernel.reap_all();
        Self::of(kernel, stalls::find(&kernel.arena, |life| life.is_kept(|| kernel.descriptor())))
    }
}
