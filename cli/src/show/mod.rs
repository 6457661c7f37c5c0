//! `udegi show`: who holds what and who waits, seen from outside the kernel.

mod dot;
mod graph;
mod json;
mod table;
mod watch;

use crate::status::Outcome;
use crate::{kernel, values};
use graph::Graph;
use std::io::Write;
use std::time::Duration;

const USUAL_INTERVAL: &str = "1s";
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// Show who holds what and who waits, longest wait first
///
/// A star marks each task that blocks others and waits for no task itself. It reads the kernel's
/// file without joining or locking it, so it never holds up a job and works on a hung system.
#[derive(clap::Args)]
pub struct Arguments {
    /// Print JSON, for scripts; with --watch, one object a line
    #[arg(long, conflicts_with = "dot")]
    json: bool,
    /// Print the wait-for graph, for Graphviz
    #[arg(long)]
    dot: bool,
    /// Show it again every second, or every TIME, until interrupted
    #[arg(short, long, value_name = "TIME", num_args = 0..=1, allow_negative_numbers = true)]
    #[arg(default_missing_value = USUAL_INTERVAL, value_parser = values::typed(interval))]
    watch: Option<Duration>,
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = values::time(if text.is_empty() { USUAL_INTERVAL } else { text })?;
    if interval < SHORTEST_INTERVAL {
        return Err(format!("it must be at least {SHORTEST_INTERVAL:?}"));
    }
    Ok(interval)
}

pub fn run(arguments: &Arguments, kernel: &str, out: &mut impl Write) -> Outcome {
    let frame = || {
        let report = udegi::shared::inspect(kernel).map_err(|why| kernel::failure(kernel, why))?;
        let graph = Graph::new(kernel, &report);
        match arguments {
            Arguments { json: true, .. } => json::render(&graph, arguments.watch.is_some()),
            Arguments { dot: true, .. } => Ok(dot::render(&graph)),
            _ => Ok(table::render(&graph)),
        }
    };
    match arguments.watch {
        Some(interval) => watch::repeat(frame, interval, !arguments.json && !arguments.dot, out),
        None => Ok(out.write_all(frame()?.as_bytes())?),
    }
}
