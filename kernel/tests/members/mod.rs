//! Tests with several members. A process has one kernel, so each test runs its binary again: as a
//! leader, which in turn starts its peers. The first process only watches.

use std::io::Read;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, fs, thread};
use udegi::{Resource, ResourceScope, shared};

pub const KERNEL: &str = "test";
const ROLE: &str = "UDEGI_TEST_ROLE";
/// A test that lasts this long has hung.
const WATCHDOG: Duration = Duration::from_secs(60);

/// The calling test, to be run again in another process.
fn again(role: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]).env(ROLE, role);
    command.env_remove("UDEGI_KERNEL").stdin(Stdio::piped()).stdout(Stdio::null());
    command
}

pub fn is_leader() -> bool {
    env::var(ROLE).is_ok_and(|role| role == "leader")
}

pub fn across(leader: impl FnOnce(), peer: impl FnOnce()) {
    if env::var_os(ROLE).is_none() {
        return watch();
    }
    shared::attach(KERNEL).unwrap();
    if is_leader() { leader() } else { peer() }
}

fn watch() {
    let name = format!("udegi-{}-{}", process::id(), thread::current().name().unwrap());
    let directory = env::temp_dir().join(name);
    let mut command = again("leader");
    command.env("UDEGI_DIR", &directory).stderr(Stdio::piped()).process_group(0);
    let mut leader = command.spawn().unwrap();
    let (mut stderr, (sender, said)) = (leader.stderr.take().unwrap(), mpsc::channel());
    thread::spawn(move || {
        let mut text = String::new();
        stderr.read_to_string(&mut text).unwrap();
        sender.send(text)
    });
    let said = said.recv_timeout(WATCHDOG).unwrap_or_else(|_| {
        // SAFETY: the group is the leader's, which has not been waited for.
        unsafe { libc::killpg(leader.id() as i32, libc::SIGKILL) };
        "the test hung".to_owned()
    });
    let status = leader.wait().unwrap();
    fs::remove_dir_all(directory).unwrap();
    assert!(status.success(), "{said}");
}

/// Dropping it kills the process.
pub struct Peer(pub Child);

impl Peer {
    pub fn start() -> Self {
        Self(again("peer").spawn().unwrap())
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

pub fn until(mut state: impl FnMut() -> bool) {
    while !state() {
        thread::sleep(Duration::from_micros(200));
    }
}

pub fn resource(rname: &str) -> Resource {
    Resource::new("Q", rname, ResourceScope::System).unwrap()
}
