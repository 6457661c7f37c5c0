//! Who holds what, and who waits for whom.

pub use crate::reports::picture::{
    Contention, Holding, ObjectReport, Report, TaskReport, Wait, Want,
};
pub use crate::store::records::Service as ObjectKind;
pub use crate::text::Name;

use crate::error::Result;
use crate::process::current as process;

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
        kernel.reap_if_due(true);
        kernel.sweep_all();
        Self::of(kernel)
    }
}
