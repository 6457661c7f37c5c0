//! The `udegi` command. Each subcommand is a module with its `Arguments` and a `run`.

mod trace;

use clap::Parser;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

/// What a subcommand ends with. A failure is printed, and makes the exit status 1.
type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Tools for the udegi synchronization supervisor.
#[derive(Parser)]
#[command(name = "udegi", version)]
enum Command {
    Trace(trace::Arguments),
}

fn run(command: Command) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    match command {
        Command::Trace(arguments) => trace::run(&arguments, &mut out)?,
    }
    Ok(out.flush()?)
}

fn main() -> ExitCode {
    let Err(failure) = run(Command::parse()) else { return ExitCode::SUCCESS };
    // A reader such as `head` has seen all that it wants.
    if failure.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "udegi: {failure}");
    ExitCode::FAILURE
}
