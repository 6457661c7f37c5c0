//! `udegi post`: posts the ECB of a common area.

use crate::status::{Outcome, warn};
use crate::values;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use udegi::raw::command::{Quoted, first_ecb};

const LARGEST_CODE: u32 = (1 << 30) - 1;

/// Post an ECB, and wake its waiter
///
/// The ECB is the first word of the common area NAME, which is created 4 bytes long if it is not
/// there. If the ECB is already posted, its first code stays.
#[derive(clap::Args)]
pub struct Arguments {
    /// The common area's name, 1 to 255 bytes
    #[arg(value_parser = values::name(255))]
    name: OsString,
    /// The completion code, 0 to 1073741823, in decimal or as 0x1f
    #[arg(default_value_t = 0, allow_negative_numbers = true)]
    #[arg(value_parser = values::whole(0..=LARGEST_CODE))]
    code: u32,
}

pub fn run(arguments: &Arguments, kernel: &str) -> Outcome {
    udegi::shared::attach(kernel)?;
    let name = arguments.name.as_bytes();
    let ecb = first_ecb(name)?;
    ecb.post(arguments.code)?;
    if let Some(other) = ecb.code().filter(|&code| code != arguments.code) {
        warn(format_args!("the ECB {} is already posted, and keeps code {other}", Quoted(name)));
    }
    Ok(())
}
