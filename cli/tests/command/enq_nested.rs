//! `udegi enq` inside the command of another.

use crate::enq::keeper_of;
use crate::support::{Ended, Job, LASTING, Site, UDEGI, run, until};
use rustix::process::{Signal, kill_process};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

const WARNING: &str = "an enclosing enq";

/// Each level is the command of the one before, and the last prints "ran".
fn nested(site: &Site, levels: &[&str]) -> Ended {
    let mut command = site.command("env");
    for level in levels {
        command.args([UDEGI, "enq"]).args(level.split(' ')).arg("--");
    }
    run(command.args(["echo", "ran"]))
}

/// A job that holds Q R until it is finished, and whose environment the test can use.
struct Outer {
    job: Job,
    holds: String,
}

impl Outer {
    fn new(site: &Site, mode: &str) -> Self {
        Self::of(&mut site.udegi(&["enq", mode, "Q", "R"]))
    }

    fn of(enq: &mut Command) -> Self {
        let script = "echo $UDEGI_HOLDS under way; read line; true";
        let job = Job::start(enq.args(["--", "sh", "-c", script])).running();
        Self { holds: job.printed().split(' ').next().unwrap().into(), job }
    }
}

/// An `enq` as a descendant of the outer one would start it, with none of its descriptors.
fn inside(site: &Site, holds: &str, line: &str) -> Command {
    let mut command = site.udegi(&["enq"]);
    command.args(line.split(' ')).env("UDEGI_HOLDS", holds);
    command
}

#[test]
fn it_says_at_once_that_it_waits_for_an_enclosing_enq() {
    let site = Site::new();
    let outer = Outer::new(&site, "-x");
    let inner = site.queued(Job::start(&mut inside(&site, &outer.holds, "Q R -- echo ran")));
    assert!(inner.complaints().contains(r#"an enclosing enq holds the resource "Q" "R""#));
    outer.job.finish().succeeded();
    assert_eq!(inner.finish().out, "ran\n");

    nested(&site, &["Q R", "-qn Q R"]).failed(1, WARNING);
    nested(&site, &["Q R", "Q other", "--kernel k Q R", "--kernel default -st 1ms Q R"])
        .failed(124, WARNING);
    nested(&site, &["-s Q R", "-n Q R"]).failed(1, "an enclosing enq shares");
}

#[test]
fn a_wait_for_another_job_is_no_wait_for_an_enclosing_enq() {
    let site = Site::new();
    let _holder = site.hold(&["Q", "busy"]);
    let ended = nested(&site, &["Q R", "-n Q busy"]);
    assert_eq!((ended.status, &*ended.errors), (Some(1), ""));
}

#[test]
fn a_sharer_inside_a_sharer_waits_only_behind_a_writer() {
    let site = Site::new();
    let outer = Outer::new(&site, "-s");
    run(&mut inside(&site, &outer.holds, "-s Q R -- true")).succeeded();
    let _writer = site.queued(site.start("enq Q R -- true"));
    run(&mut inside(&site, &outer.holds, "-sn Q R -- true")).failed(1, "a writer waits");
    run(&mut inside(&site, &outer.holds, "--reenter -s Q R -- true")).succeeded();
}

#[test]
fn reenter_runs_under_the_outer_hold_at_any_depth() {
    let site = Site::new();
    let levels = ["Q R", "--reenter -s Q R", "Q other", "--reenter Q R", "--reenter Q other"];
    assert_eq!(nested(&site, &levels).succeeded(), "ran\n");
    let outer = Outer::new(&site, "-x");
    let ended = run(inside(&site, &outer.holds, "--reenter Q R -- sh -c").arg("exit 9"));
    assert_eq!(ended.status, Some(9));
    assert!(site.is_held("Q R"));
}

#[test]
fn reenter_refuses_to_be_exclusive_inside_a_sharer() {
    let site = Site::new();
    nested(&site, &["-s Q R", "--reenter -qnE0 Q R"]).failed(125, "only shares it");
    nested(&site, &["-s Q R", "--reenter -s Q R", "--reenter Q R"]).failed(125, "only shares it");
    assert!(!site.is_held("Q R"));
}

#[test]
fn reenter_queues_where_the_outer_hold_does_not_count() {
    let (site, elsewhere) = (Site::new(), Site::new());
    let queues = |site: &Site, holds: &str, names: &str| {
        let ended = run(&mut inside(site, holds, &format!("--reenter -n {names} -- echo ran")));
        assert_eq!((ended.status, ended.out + &ended.errors), (Some(1), String::new()), "{holds}");
    };
    let outer = Outer::new(&site, "-x");
    let _others = [site.hold(&["--kernel", "k", "Q", "R"]), elsewhere.hold(&["Q", "R"])];
    queues(&site, &outer.holds, "--kernel k Q R");
    queues(&elsewhere, &outer.holds, "Q R");
    assert!(outer.holds.starts_with("1:"));
    for holds in ["", "1:", "1:,zz,0", &outer.holds.replacen("1:", "2:", 1)] {
        queues(&site, holds, "Q R");
    }
    outer.job.finish().succeeded();
    let successor = Job::start(inside(&site, &outer.holds, "--reenter Q R").args(LASTING));
    let _successor = successor.running();
    queues(&site, &outer.holds, "Q R");
}

#[test]
fn reenter_tells_names_apart_as_the_kernel_does() {
    let site = Site::new();
    let enq = |holds: &str, options, names: [&[u8]; 2]| {
        let mut command = inside(&site, holds, options);
        command.args(names.map(OsStr::from_bytes));
        command
    };
    let outer = Outer::of(&mut enq("", "-x", [b"\xff:", b",\n\xe9"]));
    for (names, reenters) in [
        ([&b"\xff:  "[..], b",\n\xe9"], true),
        ([b"\xff:", b",\n\xe8"], false),
        ([b"\xff", b":,\n\xe9"], false),
        ([b"\xff:\t", b",\n\xe9"], false),
    ] {
        let ended = run(enq(&outer.holds, "--reenter --verbose -n", names).args(["--", "true"]));
        assert_eq!((ended.status, ended.errors.contains("reentered")), (Some(0), reenters));
    }
}

fn reentered(site: &Site, outer: &Outer) -> Job {
    keeper_of(&outer.job);
    Job::start(inside(site, &outer.holds, "--reenter Q R").args(LASTING)).running()
}

#[test]
fn the_hold_lasts_until_a_reentered_command_ends() {
    for (kill_outer, kill_inner) in [(false, false), (true, false), (true, true)] {
        let site = Site::new();
        let mut outer = Outer::new(&site, "-x");
        let mut inner = reentered(&site, &outer);
        let (keeper, _) = (keeper_of(&outer.job), keeper_of(&inner));
        for (job, kill) in [(&mut outer.job, kill_outer), (&mut inner, kill_inner)] {
            if kill {
                job.child.kill().unwrap();
                job.ended();
            }
        }
        outer.job.finish();
        // The keeper has either left, or is past the command's end and waits for the inner one.
        let syscall = format!("/proc/{}/syscall", keeper.as_raw_nonzero());
        let in_fcntl = format!("{} ", libc::SYS_fcntl);
        until(|| std::fs::read_to_string(&syscall).map_or(true, |it| it.starts_with(&in_fcntl)));
        let next = site.queued(site.start("enq Q R -- true"));
        run(&mut inside(&site, &outer.holds, "--reenter -n Q R -- true")).succeeded();
        assert!(site.is_held("Q R"));
        inner.finish();
        next.finish().succeeded();
        until(|| site.run("list").succeeded() == "default\tidle\n");
    }
}

#[test]
fn without_a_keeper_udegi_waits_for_a_reentered_command() {
    let site = Site::new();
    let mut outer = Outer::new(&site, "-x");
    let inner = reentered(&site, &outer);
    let keeper = keeper_of(&outer.job);
    kill_process(keeper, Signal::KILL).unwrap();
    until(|| !std::fs::exists(format!("/proc/{}", keeper.as_raw_nonzero())).unwrap());
    outer.job.input = None;
    until(|| outer.job.children().is_empty());
    let next = site.queued(site.start("enq Q R -- true"));
    assert!(outer.job.child.try_wait().unwrap().is_none());
    inner.finish().succeeded();
    outer.job.finish().succeeded();
    next.finish().succeeded();
}

#[test]
fn the_variable_stays_small() {
    let site = Site::new();
    let holds = format!("1:{}", ["1"; 1000].join(","));
    let outer = Outer::of(&mut inside(&site, &holds, "Q R"));
    assert_eq!(outer.holds.split(',').count(), 256);
    run(&mut inside(&site, &outer.holds, "--reenter -n Q R -- true")).succeeded();
}
