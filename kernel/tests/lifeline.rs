//! A member that is killed while another process has its lifeline open. A process has one kernel,
//! so each test runs this binary again: as a leader, which in turn starts its victims.

#![cfg(not(loom))]

use std::process::{self, Child, ChildStdin, Command, Stdio};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{env, fs, thread};
use udegi::report::Report;
use udegi::{ErrorKind, Mode, Resource, ResourceScope, shared};

const ROLE: &str = "UDEGI_TEST_ROLE";
/// A process that lasts this long has hung.
const WATCHDOG: Duration = Duration::from_secs(60);
/// Enough resources for some to fall in every partition.
const UNRELATED: usize = 400;

/// The calling test, to be run again in another process.
fn again(role: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]).env(ROLE, role);
    command.env_remove("UDEGI_KERNEL").stdin(Stdio::piped()).stdout(Stdio::null());
    command
}

/// Each victim holds the resource "kept", and then does `work` until it is killed.
fn with_victims(leader: fn(), work: fn()) {
    let Ok(role) = env::var(ROLE) else {
        let name = format!("udegi-{}-{}", process::id(), thread::current().name().unwrap());
        let directory = env::temp_dir().join(name);
        let ended = again("leader").env("UDEGI_DIR", &directory).output().unwrap();
        fs::remove_dir_all(directory).unwrap();
        return assert!(ended.status.success(), "{}", String::from_utf8_lossy(&ended.stderr));
    };
    thread::spawn(|| {
        thread::sleep(WATCHDOG);
        eprintln!("the test hung");
        process::exit(1);
    });
    shared::attach("test").unwrap();
    if role == "leader" {
        return leader();
    }
    let _kept = resource("kept").enq(Mode::Exclusive).unwrap();
    let _lifeline = shared::lifeline().unwrap();
    // It has the lifeline, and reads the victim's input until the leader closes that.
    let mut keeper = Command::new("cat").stderr(Stdio::null()).spawn().unwrap();
    work();
    keeper.wait().unwrap();
}

/// Dropping it kills the process.
struct Victim(Child);

impl Victim {
    /// Dropping the pipe closes the lifeline.
    fn start() -> (Self, ChildStdin) {
        let mut child = again("victim").spawn().unwrap();
        let lifeline = child.stdin.take().unwrap();
        (Self(child), lifeline)
    }
}

impl Drop for Victim {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

fn until(mut state: impl FnMut() -> bool) {
    while !state() {
        thread::sleep(Duration::from_micros(200));
    }
}

fn resource(rname: &str) -> Resource {
    Resource::new("Q", rname, ResourceScope::System).unwrap()
}

fn take_and_release(rname: &str) {
    drop(resource(rname).enq(Mode::Exclusive).unwrap());
}

fn waiting_tasks() -> usize {
    Report::now().unwrap().tasks.iter().filter(|task| !task.waits.is_empty()).count()
}

fn laps() -> &'static AtomicU64 {
    &shared::words("laps", 1).unwrap()[0]
}

fn check_kept_until_closed(lifeline: ChildStdin) {
    let waiter = thread::spawn(|| take_and_release("kept"));
    until(|| waiter.is_finished() || waiting_tasks() == 1);
    let kept = resource("kept");
    assert_eq!(kept.try_enq(Mode::Shared).unwrap_err().kind(), ErrorKind::Busy);
    // Long enough for a waiter to look for the dead.
    let waited = kept.enq_timeout(Mode::Exclusive, Duration::from_millis(25));
    assert_eq!(waited.unwrap_err().kind(), ErrorKind::TimedOut);
    assert!(!waiter.is_finished());
    drop(lifeline);
    waiter.join().unwrap();
}

#[test]
fn a_member_killed_at_any_moment_keeps_only_what_it_holds() {
    let leader = || {
        for _ in 0..12 {
            laps().store(0, SeqCst);
            let (victim, lifeline) = Victim::start();
            let enough = fastrand::u64(1..2000);
            until(|| laps().load(SeqCst) >= enough);
            drop(victim);
            (0..UNRELATED).for_each(|number| take_and_release(&format!("unrelated {number}")));
            check_kept_until_closed(lifeline);
            take_and_release("busy");
        }
    };
    with_victims(leader, || {
        let (busy, laps) = (resource("busy"), laps());
        loop {
            drop(busy.enq(Mode::Exclusive).unwrap());
            laps.fetch_add(1, SeqCst);
        }
    });
}

#[test]
fn a_member_killed_while_it_waits_leaves_the_queue() {
    let leader = || {
        let wanted = resource("wanted").enq(Mode::Exclusive).unwrap();
        let (victim, lifeline) = Victim::start();
        until(|| waiting_tasks() == 1);
        let behind = thread::spawn(|| take_and_release("wanted"));
        until(|| waiting_tasks() == 2);
        drop(victim);
        until(|| waiting_tasks() == 1);
        drop(wanted);
        behind.join().unwrap();
        check_kept_until_closed(lifeline);
    };
    with_victims(leader, || take_and_release("wanted"));
}
