//! `udegi remove`: removes a kernel that is not in use.

use crate::kernel;
use crate::status::{Outcome, Status};
use std::ffi::{OsStr, OsString};

/// Remove a kernel and its common areas, unless it is in use
#[derive(clap::Args)]
pub struct Arguments {
    /// The kernel to remove [default: as for --kernel]
    name: Option<OsString>,
}

pub fn run(arguments: &Arguments, option: Option<&OsStr>) -> Outcome {
    // A blank name is refused here: a script's unset variable must not remove another kernel.
    let argument = arguments.name.as_deref().map(|name| kernel::checked(name, "NAME"));
    let option = option.map(|name| kernel::checked(name, "--kernel"));
    let name = match (argument.transpose()?, option.transpose()?) {
        (Some(one), Some(other)) if one != other => {
            return Err(Status::Usage.because("NAME and --kernel name different kernels"));
        }
        (Some(name), _) | (_, Some(name)) => name,
        (None, None) => kernel::chosen(None)?,
    };
    udegi::shared::remove(&name).map_err(|error| kernel::failure(&name, error))
}
