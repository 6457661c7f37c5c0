//! `udegi wait`: waits for the ECB of a common area.

use crate::status::{Failure, Outcome, Status};
use crate::values;
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};
use udegi::raw::command::first_ecb;

/// Wait until an ECB is posted, and print its code
///
/// The ECB is the first word of the common area NAME, which is created 4 bytes long if it is not
/// there. An ECB has one waiter at a time. It stays posted unless --clear is given.
#[derive(clap::Args)]
pub struct Arguments {
    /// Give up with status 124 after this long, such as 5s, 500ms or 2m; 0 only looks
    #[arg(short, long, value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = values::timeout())]
    timeout: Option<Duration>,
    /// Clear the ECB, so that it can be posted again
    #[arg(short, long)]
    clear: bool,
    /// The common area's name, 1 to 255 bytes
    #[arg(value_parser = values::name(255))]
    name: OsString,
}

pub fn run(arguments: &Arguments, kernel: &str, out: &mut impl Write) -> Outcome {
    let (start, timeout) = (Instant::now(), arguments.timeout.unwrap_or(Duration::MAX));
    udegi::shared::attach(kernel)?;
    udegi::set_name("udegi wait")?;
    let ecb = first_ecb(arguments.name.as_bytes())?;
    // If another job clears the ECB first, that post and its code were the other's.
    let code = loop {
        ecb.wait_timeout(timeout.saturating_sub(start.elapsed()))?;
        if let Some(code) = if arguments.clear { ecb.take() } else { ecb.code() } {
            break code;
        }
    };
    let printed = writeln!(out, "{code}").and_then(|()| out.flush()).map_err(Failure::from);
    // A wait that fails must not use up the event.
    if arguments.clear && printed.as_ref().is_err_and(|failure| failure.status != Status::Success) {
        ecb.post(code)?;
    }
    printed
}
