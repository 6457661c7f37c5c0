//! `udegi enq`.

use crate::support::{Job, LASTING, Site, run, until};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

fn script(site: &Site, script: &str) -> Job {
    Job::start(&mut site.udegi(&["enq", "Q", "R", "--", "bash", "-c", script]))
}

/// Waits until the job has started its keeper.
pub fn keeper_of(job: &Job) -> Pid {
    let is_keeper = |pid: &i32| {
        let read = |file| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
        read("cmdline").starts_with("udegi-keeper\0")
            && read("status").contains(&format!("PPid:\t{}\n", job.child.id()))
    };
    let mut keeper = None;
    until(|| {
        let entries = fs::read_dir("/proc").unwrap().flatten();
        keeper =
            entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).find(is_keeper);
        keeper.is_some()
    });
    keeper.and_then(Pid::from_raw).unwrap()
}

#[test]
fn it_returns_the_status_of_its_command() {
    let site = Site::new();
    for (text, status) in [("true", 0), ("exit 7", 7), ("exit 255", 255), ("kill -9 $$", 137)] {
        let ended = script(&site, text).finish();
        assert_eq!((ended.status, &*ended.errors), (Some(status), ""), "{text}");
    }
    site.run("enq Q R -- ./absent").failed(127, r#"cannot run "./absent""#);
    fs::write(site.path.join("plain"), "").unwrap();
    site.run("enq Q R -- ./plain").failed(126, "Permission denied");
    site.run("enq --kernel plain Q R -- true").failed(125, "is not a udegi kernel");
    assert!(!site.is_held("Q R"));
}

#[test]
fn the_status_comes_back_though_sigchld_was_ignored() {
    let line = r#"trap '' CHLD; exec "$UDEGI" enq Q R -- sh -c 'exit 9'"#;
    assert_eq!(run(Site::new().command("bash").args(["-c", line])).status, Some(9));
}

#[test]
fn a_script_needs_no_first_line() {
    let site = Site::new();
    run(site.command("sh").args(["-c", r#"echo 'echo "$2"' >bare; chmod +x bare"#])).succeeded();
    assert_eq!(site.run("enq Q R -- ./bare one two").succeeded(), "two\n");
}

#[test]
fn sharers_run_together_and_a_timeout_runs_nothing() {
    let site = Site::new();
    let _sharers = [site.hold(&["--shared", "Q", "R"]), site.hold(&["Q", "R", "-s"])];
    site.run("enq --timeout 20MS Q R -- echo ran").failed(124, r#"the resource "Q" "R""#);
    assert!(!site.is_held("--shared Q R") && !site.is_held("Q r") && !site.is_held("q R"));
}

#[test]
fn jobs_run_in_order_of_arrival_and_a_killed_waiter_never_runs() {
    let site = Site::new();
    let holder = site.hold(&["Q", "R"]);
    let mut jobs: Vec<_> =
        (0..4).map(|turn| site.queued(script(&site, &format!("echo {turn} >>log")))).collect();
    drop(jobs.remove(1));
    holder.finish().succeeded();
    jobs.into_iter().for_each(|job| assert_eq!(job.finish().succeeded(), ""));
    assert_eq!(fs::read_to_string(site.path.join("log")).unwrap(), "0\n2\n3\n");
}

#[test]
fn jobs_that_start_together_lose_no_update() {
    let site = Site::new();
    fs::write(site.path.join("count"), "0\n").unwrap();
    let add = "count=$(cat count); echo $((count + 1)) >count";
    let jobs: Vec<_> = (0..20).map(|_| script(&site, add)).collect();
    jobs.into_iter().for_each(|job| assert_eq!(job.finish().succeeded(), ""));
    assert_eq!(fs::read_to_string(site.path.join("count")).unwrap(), "20\n");
}

#[test]
fn the_resource_outlives_udegi_even_if_the_command_closes_its_descriptors() {
    let closing = r#"for n in {3..20}; do eval "exec $n>&-"; done; echo under way; read line"#;
    for signal in [Signal::USR1, Signal::KILL] {
        let site = Site::new();
        let mut job = script(&site, closing).running();
        keeper_of(&job);
        kill_process(job.pid(), signal).unwrap();
        // A signal that the tests were started ignoring leaves udegi alive.
        kill_process(job.pid(), Signal::KILL).unwrap();
        assert_eq!(job.ended().status, None);
        assert!(site.is_held("Q R"), "{signal:?}");
        drop(job);
        site.run("enq Q R -- true").succeeded();
    }
}

#[test]
fn the_resource_outlives_udegi_and_its_keeper() {
    let site = Site::new();
    let mut job = site.hold(&["Q", "R"]);
    let keeper = keeper_of(&job);
    kill_process(keeper, Signal::KILL).unwrap();
    until(|| !fs::exists(format!("/proc/{}", keeper.as_raw_nonzero())).unwrap());
    job.child.kill().unwrap();
    job.ended();
    assert!(site.is_held("Q R"));
    drop(job);
    site.run("enq Q R -- true").succeeded();
}

#[test]
fn a_background_child_keeps_neither_the_resource_nor_the_kernel() {
    let site = Site::new();
    let mut job = script(&site, "cat <&0 &");
    job.ended().succeeded();
    assert!(!site.is_held("Q R"));
    site.run("remove").succeeded();
}

#[test]
fn a_background_child_that_survives_the_whole_job_keeps_nothing() {
    let site = Site::new();
    let job = script(&site, "(trap '' TERM; echo under way; exec cat) <&0 & wait").running();
    keeper_of(&job);
    let next = site.queued(site.start("enq Q R -- true"));
    kill_process_group(job.pid(), Signal::TERM).unwrap();
    next.finish().succeeded();
    until(|| site.run("list").succeeded() == "default\tidle\n");
}

#[test]
fn the_command_joins_the_same_kernel() {
    let site = Site::new();
    let inner = r#"echo "$UDEGI_KERNEL"; "$UDEGI" enq -t 0 Q R -- true"#;
    let ended =
        run(&mut site.udegi(&["--kernel", " night ", "enq", "Q", "R", "--", "sh", "-c", inner]));
    assert_eq!((ended.status, &*ended.out), (Some(124), "night\n"));
}

#[test]
fn names_and_arguments_are_bytes() {
    let site = Site::new();
    let [qname, rname, other] = [&b"\xff"[..], b"-caf\xe9", b"-caf\xe8"].map(OsStr::from_bytes);
    let _holder = site.hold(&[qname, rname]);
    let attempt = |rname| {
        let mut command = site.udegi(&["enq", "-t0"]);
        run(command.args([qname, rname]).args(["--", "touch", "--"]).arg(rname))
    };
    attempt(rname).failed(124, r#""\xff" "-caf\xe9""#);
    attempt(other).succeeded();
    assert!(site.path.join(other).exists());
}

#[test]
fn a_name_of_the_wrong_length_creates_nothing() {
    let (site, long) = (Site::new(), "r".repeat(256));
    for (names, cause) in [
        (["NINEBYTES", "R"], "1 to 8"),
        ([" ", "R"], "1 to 8"),
        (["Q", ""], "1 to 255"),
        (["Q", &long], "1 to 255"),
    ] {
        run(site.udegi(&["enq"]).args(names).args(LASTING)).failed(2, cause);
    }
    assert_eq!(site.run("list").succeeded(), "");
}
