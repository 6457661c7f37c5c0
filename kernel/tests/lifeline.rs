//! A member that is killed while another process has its lifeline open.

#![cfg(not(loom))]

mod members;

use members::{Peer, across, resource, until};
use std::process::{ChildStdin, Command, Stdio};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;
use udegi::report::Report;
use udegi::{ErrorKind, Mode, shared};

/// Enough resources for some to fall in every partition.
const UNRELATED: usize = 400;

/// Each victim holds the resource "kept", and then does `work` until it is killed.
fn with_victims(leader: fn(), work: fn()) {
    across(leader, || {
        let _kept = resource("kept").enq(Mode::Exclusive).unwrap();
        let _lifeline = shared::lifeline().unwrap();
        // It has the lifeline, and reads the victim's input until the leader closes that.
        let mut keeper = Command::new("cat").stderr(Stdio::null()).spawn().unwrap();
        work();
        keeper.wait().unwrap();
    });
}

/// Dropping the pipe closes the lifeline.
fn start_victim() -> (Peer, ChildStdin) {
    let mut victim = Peer::start();
    let lifeline = victim.0.stdin.take().unwrap();
    (victim, lifeline)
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
            let (victim, lifeline) = start_victim();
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
        let (victim, lifeline) = start_victim();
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
