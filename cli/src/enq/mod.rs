//! `udegi enq`: runs a command while holding a resource.

pub mod keeper;

use crate::status::{Outcome, Status};
use crate::{kernel, values};
use clap::ValueHint;
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::sync::Arc;
use std::time::Duration;
use udegi::raw::command::{Quoted, cut_lifeline};
use udegi::{Mode, Resource, ResourceScope, shared};

/// How many characters of its command line name the task.
const NAME_LENGTH: usize = 36;

/// Run a command while holding a resource
///
/// Waits for the resource in order of arrival, runs the command and returns its exit status. The
/// resource is held until the command ends, even if udegi is killed meanwhile. Signals are not
/// passed on. The command finds the kernel's name in UDEGI_KERNEL.
#[derive(clap::Args)]
pub struct Arguments {
    /// Hold it together with other sharers, not alone
    #[arg(short, long)]
    shared: bool,
    /// Give up with status 124 after this long, such as 5s, 500ms or 2m; 0 only tries
    #[arg(short, long, value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = values::timeout())]
    timeout: Option<Duration>,
    /// The resource's major name, 1 to 8 bytes
    qname: OsString,
    /// The resource's minor name, 1 to 255 bytes
    #[arg(allow_hyphen_values = true)]
    rname: OsString,
    /// The program to run, and its arguments
    #[arg(last = true, required = true, value_hint = ValueHint::CommandName)]
    command: Vec<OsString>,
}

pub fn run(arguments: &Arguments, kernel: &str) -> Outcome<ExitCode> {
    let (qname, rname) = (arguments.qname.as_bytes(), arguments.rname.as_bytes());
    let resource = Resource::new(qname, rname, ResourceScope::System).map_err(|error| {
        let (qname, rname) = (Quoted(qname), Quoted(rname));
        Status::Usage.because(format_args!("QNAME is {qname} and RNAME is {rname}, but {error}"))
    })?;
    let ended =
        run_holding(&resource, arguments, kernel).map_err(|failure| match failure.status {
            Status::Failed | Status::Busy => failure.with_status(Status::EnqFailed),
            _ => failure,
        })?;
    let status = ended.code().or(ended.signal().map(|signal| 128 + signal));
    Ok(status.map_or(Status::EnqFailed.into(), |status| ExitCode::from(status as u8)))
}

fn run_holding(resource: &Resource, arguments: &Arguments, kernel: &str) -> Outcome<ExitStatus> {
    let unwatchable =
        |error| Status::Failed.because(format_args!("cannot wait for the command: {error}"));
    // If udegi was started with SIGCHLD ignored, Linux would discard the command's status.
    signal_hook::flag::register(signal_hook::consts::SIGCHLD, Arc::default())
        .map_err(unwatchable)?;
    shared::attach(kernel)?;
    udegi::set_name(&task_name(&arguments.command))?;
    let mode = if arguments.shared { Mode::Shared } else { Mode::Exclusive };
    let held = resource.enq_timeout(mode, arguments.timeout.unwrap_or(Duration::MAX))?;
    let lifeline = shared::lifeline()?;
    let mut command = start(&arguments.command, kernel)?;
    let keeper = keeper::Keeper::start(&lifeline, &command);
    let ended = command.wait().map_err(unwatchable)?;
    drop(held);
    // Otherwise the command's background children would keep the kernel in use.
    let _ = cut_lifeline(lifeline.as_fd());
    drop(keeper);
    Ok(ended)
}

fn task_name(command: &[OsString]) -> String {
    let mut name = command.join(OsStr::new(" ")).to_string_lossy().into_owned();
    if let Some((cut, _)) = name.char_indices().nth(NAME_LENGTH) {
        name.replace_range(cut.., "...");
    }
    name
}

fn start(command: &[OsString], kernel: &str) -> Outcome<Child> {
    let spawn = |command: &mut Command| command.env(kernel::VARIABLE, kernel).spawn();
    let started = match spawn(Command::new(&command[0]).args(&command[1..])) {
        // A script with no #! line, which execvp(3) too would give to the shell.
        Err(error) if Errno::from_io_error(&error) == Some(Errno::NOEXEC) => {
            spawn(Command::new("/bin/sh").args(["-c", r#"exec "$@""#, "udegi"]).args(command))
        }
        started => started,
    };
    started.map_err(|error| {
        let missing = error.kind() == io::ErrorKind::NotFound;
        let status = if missing { Status::NotFound } else { Status::CannotRun };
        status.because(format_args!("cannot run {}: {error}", Quoted(command[0].as_bytes())))
    })
}
