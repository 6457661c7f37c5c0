//! Separate processes on a ring of Unix sockets add to a count in one file, under Saito's
//! algorithm. No update is lost, though nothing locks the file.
//!
//! ```sh
//! cargo run -p udegi --example ring
//! ```

use std::error::Error;
use std::fs::{self, File};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::{env, io};
use udegi::ring::{Node, SocketLink};

const NODES: u32 = 4;
const ROUNDS: u32 = 100;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// One process. Its standard input is the socket from the previous node, and its standard output
/// the socket to the next.
fn run_node(number: u32, folder: &Path) -> Result<()> {
    let from_previous = io::stdin().as_fd().try_clone_to_owned()?;
    let to_next = io::stdout().as_fd().try_clone_to_owned()?;
    let link = SocketLink::new(from_previous.into(), to_next.into());
    let k = File::options().read(true).write(true).open(folder.join("k"))?;

    let mut node = Node::new(number, NODES, link, k)?;
    for _ in 0..ROUNDS {
        let _inside = node.enter()?;
        let count: u32 = fs::read_to_string(folder.join("count"))?.parse()?;
        fs::write(folder.join("count"), (count + 1).to_string())?;
    }
    Ok(node.finish()?)
}

/// Starts the nodes, waits for them, and checks the count.
fn run_ring(folder: &Path) -> Result<()> {
    fs::write(folder.join("k"), "")?;
    fs::write(folder.join("count"), "0")?;
    let pairs = (0..NODES).map(|_| UnixStream::pair()).collect::<io::Result<Vec<_>>>()?;
    let (inputs, mut outputs): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    outputs.rotate_left(1);

    let mut children = Vec::new();
    for (number, (input, output)) in inputs.into_iter().zip(outputs).enumerate() {
        let mut command = Command::new(env::current_exe()?);
        command.arg(number.to_string()).arg(folder);
        children.push(command.stdin(OwnedFd::from(input)).stdout(OwnedFd::from(output)).spawn()?);
    }
    let mut all_succeeded = true;
    for mut child in children {
        all_succeeded &= child.wait()?.success();
    }

    let count: u32 = fs::read_to_string(folder.join("count"))?.parse()?;
    println!("{NODES} processes added 1 to a file {ROUNDS} times each; it holds {count}");
    if all_succeeded && count == NODES * ROUNDS { Ok(()) } else { Err("the ring failed".into()) }
}

fn run() -> Result<()> {
    if let [_, number, folder] = &env::args_os().collect::<Vec<_>>()[..] {
        return run_node(number.to_string_lossy().parse()?, Path::new(folder));
    }
    let folder = env::temp_dir().join(format!("udegi-ring-{}", std::process::id()));
    fs::create_dir(&folder)?;
    let result = run_ring(&folder);
    fs::remove_dir_all(&folder)?;
    result
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("ring: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
