//! The keeper: a process that makes the resource last exactly as long as the command, should
//! `udegi enq` be killed.
//!
//! The command inherits a lifeline, but that alone is not exact: ssh and sudo close it, and
//! background children keep it. So the keeper holds the lifeline too, and cuts it when the command
//! ends. Where no keeper can start, or it is killed as well, the inherited lifeline remains.

use crate::status::{Outcome, Status};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitCode, Stdio};
use udegi::raw::command::cut_lifeline;

/// What this program is called when it runs as a keeper.
const NAME: &str = "udegi-keeper";

/// Dropping it ends the process.
pub struct Keeper(Child);

impl Keeper {
    /// Its standard input is the lifeline, and its standard output a pidfd of the command.
    pub fn start(lifeline: &OwnedFd, command: &Child) -> io::Result<Self> {
        Command::new("/proc/self/exe")
            .arg0(NAME)
            .stdin(lifeline.try_clone()?)
            .stdout(pidfd_open(Pid::from_child(command), PidfdFlags::empty())?)
            .stderr(Stdio::null())
            // Out of reach of Ctrl-C, and of other signals for the whole job.
            .process_group(0)
            .spawn()
            .map(Self)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub fn is_this_process() -> bool {
    std::env::args_os().eq([NAME])
}

pub fn run() -> Outcome<ExitCode> {
    let (lifeline, command) = (io::stdin(), io::stdout());
    retry_on_intr(|| poll(&mut [PollFd::new(&command, PollFlags::IN)], None))
        .map_err(io::Error::from)
        .and_then(|_| cut_lifeline(lifeline.as_fd()))
        .map_err(|error| Status::Failed.because(error))?;
    Ok(ExitCode::SUCCESS)
}
