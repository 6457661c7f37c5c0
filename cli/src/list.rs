//! `udegi list`: names the kernels.

use crate::kernel;
use crate::status::Outcome;
use std::io::Write;
use udegi::raw::command::kernel_name;
use udegi::shared;

/// List the kernels, and whether each is in use
///
/// Prints a line for each kernel: its name, a tab, and "in use", "idle", or "unusable:" and the
/// cause.
#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(out: &mut impl Write) -> Outcome {
    // A file that was renamed by hand may have a name that no kernel can have.
    let is_fit = |name: &&String| kernel_name(name.as_bytes(), "").is_ok_and(|fit| fit == *name);
    for name in shared::kernels()?.iter().filter(is_fit) {
        match shared::is_in_use(name) {
            Ok(true) => writeln!(out, "{name}\tin use")?,
            Ok(false) => writeln!(out, "{name}\tidle")?,
            Err(error) if kernel::is_missing(&error) => {}
            Err(error) => writeln!(out, "{name}\tunusable: {error}")?,
        }
    }
    Ok(())
}
