//! Who holds what, and who waits for whom.

pub use crate::supervisor::queue::Service as ObjectKind;
pub use crate::supervisor::report::{
    Contention, Holding, ObjectReport, Report, TaskReport, Wait, Want,
};
pub use crate::text::Name;

use crate::error::Result;
use crate::supervisor::process;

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
        Ok(process::joined()?.report())
    }
}
