//! `udegi enq`: the options that it shares with flock(1), and what it says.

use crate::support::{Job, Site, run, until};
use std::time::{Duration, Instant};

/// Options, and the status that flock(1) gives with them while a sharer holds the lock.
const LIKE_FLOCK: [(&str, i32); 26] = [
    ("-n", 1),
    ("--nb", 1),
    ("--nonblock", 1),
    ("--nonblocking", 1),
    ("-w 0", 1),
    ("-w .007", 1),
    ("-w1e-2", 1),
    ("--wait=0.01", 1),
    ("-w 9999 -w 0", 1),
    ("-n -w 9999", 1),
    ("-w 9999 -n", 1),
    ("-n -E 0", 0),
    ("-nE255", 255),
    ("-n -n -E3 -E 010", 10),
    ("-xw 0.01 --conflict-exit-code 75", 75),
    ("-en", 1),
    ("-n -s -x", 1),
    ("-nse", 1),
    ("-n --shared --exclusive", 1),
    ("-nxsx", 1),
    ("-sn", RAN),
    ("-n -x -s", RAN),
    ("-nsxs", RAN),
    ("-s -w 0", RAN),
    ("-s -E 5", RAN),
    ("-s -s -nE0", RAN),
];
const RAN: i32 = 42;
const COMMAND: [&str; 3] = ["sh", "-c", "exit 42"];

#[test]
fn the_options_of_flock_give_its_statuses_in_silence() {
    let site = Site::new();
    let _sharer = site.hold(&["-s", "Q", "R"]);
    for (options, status) in LIKE_FLOCK {
        let mut enq = site.udegi(&["enq"]);
        let ended = run(enq.args(options.split(' ')).args(["Q", "R", "--"]).args(COMMAND));
        assert_eq!((ended.status, &*ended.errors), (Some(status), ""), "{options}");
    }
    let version = site.command("flock").arg("--version").output();
    if !version.is_ok_and(|said| String::from_utf8_lossy(&said.stdout).contains("util-linux")) {
        return eprintln!("skipped the comparison: util-linux's flock is not installed");
    }
    let hold = ["-s", "file", "-c", "echo under way; read line"];
    let _sharer = Job::start(site.command("flock").args(hold)).running();
    for (options, status) in LIKE_FLOCK {
        let ended = run(site.command("flock").args(options.split(' ')).arg("file").args(COMMAND));
        assert_eq!((ended.status, &*ended.errors), (Some(status), ""), "flock {options}");
    }
}

#[test]
fn a_wait_lasts_its_time_or_until_the_grant() {
    let site = Site::new();
    let holder = site.hold(&["Q", "R"]);
    let start = Instant::now();
    assert_eq!(site.run("enq -w 0.1 Q R -- true").status, Some(1));
    assert!(start.elapsed() >= Duration::from_millis(100));
    let waiter = site.queued(site.start("enq -w 1h Q R -- echo ran"));
    holder.finish().succeeded();
    assert_eq!(waiter.finish().succeeded(), "ran\n");
}

#[test]
fn timeout_keeps_its_status_and_its_message() {
    let site = Site::new();
    let _holder = site.hold(&["Q", "R"]);
    for (options, status) in [("-t 0", 124), ("-w 1h -t 0", 124), ("-t0 -E9", 9), ("-t0 -E0", 0)] {
        site.run(&format!("enq {options} Q R -- echo ran")).failed(status, "not to be had in time");
    }
    assert_eq!(site.run("enq -t 1h -w 0 Q R -- true").status, Some(1));
}

#[test]
fn quiet_hides_a_conflict_but_no_error() {
    let site = Site::new();
    let _holder = site.hold(&["Q", "R"]);
    for (options, status) in [("-qt 0", 124), ("--verbose --quiet -t 1ms", 124), ("-qnE0", 0)] {
        let ended = site.run(&format!("enq {options} Q R -- echo ran"));
        assert_eq!((ended.status, ended.out + &ended.errors), (Some(status), String::new()));
    }
    site.run("enq -qnE0 Q free -- ./absent").failed(127, "cannot run");
    std::fs::write(site.path.join("plain"), "").unwrap();
    site.run("enq -qnE0 --kernel plain Q R -- true").failed(125, "is not a udegi kernel");
}

#[test]
fn verbose_names_those_in_the_way_before_it_waits() {
    let site = Site::new();
    let (holder, _other) = (site.hold(&["-s", "Q", "R"]), site.hold(&["Q", "other"]));
    let writer = site.queued(site.start("enq Q R -- true"));
    let reader = site.start("enq --verbose -s Q R -- echo ran");
    until(|| reader.complaints().ends_with('\n'));
    let expected = format!(
        "udegi: waiting for the resource \"Q\" \"R\", held by task \"sh -c echo under way; read \
         line; tru...\" of process {}, behind task \"true\" of process {}\n",
        holder.child.id(),
        writer.child.id()
    );
    assert_eq!(reader.complaints(), expected);
    site.run("enq --verbose -n Q R -- true").failed(1, "holds it\nudegi: gave up after ");
    holder.finish().succeeded();
    let ended = reader.finish();
    assert_eq!((ended.status, &*ended.out), (Some(0), "ran\n"));
    assert!(ended.errors.contains(r#"got the resource "Q" "R" after "#), "{ended:?}");
    writer.finish().succeeded();
    assert!(site.run("enq --verbose Q R -- true").errors.starts_with("udegi: got "));
}

#[test]
fn an_rname_may_look_like_an_option() {
    let site = Site::new();
    for rname in ["-n", "-x", "-w", "-E", "-nt", "-sq", "-t5", "--wait", "--verbose=1", "--nb"] {
        let _holder = site.hold(&["Q", rname]);
        site.run(&format!("enq -t 0 Q {rname} -- true")).failed(124, &format!("{rname:?}"));
        for line in ["-t 0 Q {}", "Q {} -t0", "Q -t 0 {}", "Q -s {} -w0 -E124", "-nE 124 Q {}"] {
            let line = format!("enq {} -- true", line.replace("{}", rname));
            assert_eq!(site.run(&line).status, Some(124), "{line}");
        }
        for line in ["--kernel k enq Q {}", "enq --kernel k Q {}", "enq -n Q {} --kernel=k"] {
            let line = format!("{} -- printenv UDEGI_KERNEL", line.replace("{}", rname));
            assert_eq!(site.run(&line).succeeded(), "k\n", "{line}");
        }
    }
    assert_eq!(site.run("enq Q -s R -- echo -n -- -x").succeeded(), "-- -x");
}

#[test]
fn a_bad_value_is_a_mistake_and_no_conflict() {
    let site = Site::new();
    for (options, cause) in [
        ("-E 256 Q R", "from 0 to 255"),
        ("-E -1 Q -n", "from 0 to 255"),
        ("-w -1 Q R", "cannot be negative"),
        ("--wait= Q R", "a time is a number"),
        ("-w nan Q R", "a time is a number"),
        ("--bogus Q -n", "--bogus"),
    ] {
        site.run(&format!("enq -q {options} -- echo ran")).failed(2, cause);
    }
}
