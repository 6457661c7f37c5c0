//! Which kernel a subcommand works on.

use crate::status::{Failure, Outcome, Status};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use udegi::raw::command::{DEFAULT_KERNEL, Quoted, bare, kernel_name};

pub const VARIABLE: &str = "UDEGI_KERNEL";

/// The kernel that `--kernel` names, or else the environment. A blank name counts as none.
pub fn chosen(option: Option<&OsStr>) -> Outcome<String> {
    let variable = std::env::var_os(VARIABLE);
    [(option, "--kernel"), (variable.as_deref(), VARIABLE)]
        .into_iter()
        .filter_map(|(name, source)| Some((name?, source)))
        .find(|(name, _)| !bare(name.as_bytes()).is_empty())
        .map_or_else(|| Ok(DEFAULT_KERNEL.to_owned()), |(name, source)| checked(name, source))
}

/// `source` says where the name came from.
pub fn checked(name: &OsStr, source: &str) -> Outcome<String> {
    let name =
        kernel_name(name.as_bytes(), source).map_err(|error| Status::Usage.because(error))?;
    Ok(name.to_owned())
}

pub fn is_missing(error: &udegi::Error) -> bool {
    io::Error::from_raw_os_error(error.errno()).kind() == io::ErrorKind::NotFound
}

/// The failure of a call that needs the kernel to be there.
pub fn failure(name: &str, error: udegi::Error) -> Failure {
    if !is_missing(&error) {
        return error.into();
    }
    let name = Quoted(name.as_bytes());
    Status::NoKernel.because(format_args!("there is no kernel {name}; `udegi list` names them"))
}
