//! `udegi post` and `udegi wait`.

use crate::support::{Job, Site, run, until};
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;

#[test]
fn a_post_wakes_the_one_waiter() {
    let site = Site::new();
    let mut jobs = [site.start("wait done"), site.start("wait done")];
    until(|| {
        jobs.reverse();
        jobs[0].child.try_wait().unwrap().is_some()
    });
    let [refused, waiter] = jobs;
    refused.finish().failed(4, r#"already waits on the ECB "done""#);
    site.run("post done 0x3FFFFFFF").succeeded();
    assert_eq!(waiter.finish().succeeded(), "1073741823\n");
}

#[test]
fn it_keeps_its_first_code_until_it_is_cleared() {
    let site = Site::new();
    site.run("wait done --timeout 0.01").failed(124, r#""done" is not posted"#);
    site.run("post done 0012").succeeded();
    site.run("post done 8").failed(0, "keeps code 12");
    assert_eq!(site.run("wait done").succeeded(), "12\n");
    assert_eq!(site.run("wait --clear done").succeeded(), "12\n");
    site.run("wait -t 0 done").failed(124, "not posted");
    site.run("post done").succeeded();
    assert_eq!(site.run("wait done").succeeded(), "0\n");
}

#[test]
fn a_killed_waiter_makes_room_for_the_next() {
    let site = Site::new();
    drop(site.queued(site.start("wait done")));
    let waiter = site.queued(site.start("wait --clear done"));
    site.run("post done 4").succeeded();
    assert_eq!(waiter.finish().succeeded(), "4\n");
}

#[test]
fn one_post_is_cleared_once() {
    let site = Site::new();
    site.run("post done 5").succeeded();
    let jobs: Vec<_> = (0..8).map(|_| site.start("wait --clear -t 0 done")).collect();
    assert_eq!(jobs.into_iter().map(|job| job.finish().out).collect::<String>(), "5\n");
}

#[test]
fn a_code_that_cannot_be_printed_is_not_lost() {
    let site = Site::new();
    site.run("post done 5").succeeded();
    let full = |_| File::options().write(true).open("/dev/full").unwrap().into();
    let job = Job::start_with(&mut site.udegi(&["wait", "--clear", "done"]), full);
    job.finish().failed(1, "cannot write the output");
    assert_eq!(site.run("wait -t 0 done").succeeded(), "5\n");
}

#[test]
fn a_name_is_bytes() {
    let site = Site::new();
    let [name, other] = [b"\xff", b"\xfe"].map(|name| OsStr::from_bytes(name));
    run(site.udegi(&["post"]).arg(name).arg("3")).succeeded();
    assert_eq!(run(site.udegi(&["wait"]).arg(name)).succeeded(), "3\n");
    run(site.udegi(&["wait", "-t0"]).arg(other)).failed(124, r#""\xfe""#);
}
