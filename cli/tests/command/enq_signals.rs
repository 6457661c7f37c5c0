//! `udegi enq` and signals: from a process, from a terminal, and as PID 1.

use crate::support::{Job, Site, UDEGI, children_of, run, until};
use libc::{SIGCHLD, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGUSR1, c_int};
use rustix::process::{self, Pid, Resource, Rlimit, Signal, kill_process};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

const PASSED_ON: [c_int; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];
const PROBE: &str = "UDEGI_TEST_PROBE";

/// As a command, it prints each signal that it gets, until its input is closed.
#[test]
fn probe() {
    if std::env::var_os(PROBE).is_none() {
        return;
    }
    let counts = PASSED_ON.map(|signal| {
        let count = Arc::new(AtomicUsize::new(0));
        let shared = count.clone();
        // SAFETY: the handler only adds to an atomic.
        unsafe {
            signal_hook::low_level::register(signal, move || _ = shared.fetch_add(1, SeqCst))
        }
        .unwrap();
        (signal, count)
    });
    println!("\nunder way");
    let input = std::thread::spawn(|| std::io::stdin().read_to_end(&mut Vec::new()));
    loop {
        let is_last = input.is_finished();
        for (signal, count) in &counts {
            (0..count.swap(0, SeqCst)).for_each(|_| println!("got {signal}"));
        }
        if is_last {
            std::process::exit(0);
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn with_probe(command: &mut Command) -> &mut Command {
    command.arg(std::env::current_exe().unwrap()).env(PROBE, "1");
    command.args(["--exact", "--nocapture", "enq_signals::probe"])
}

fn signals_in(output: &str) -> Vec<c_int> {
    output.lines().filter_map(|line| line.strip_prefix("got ")?.parse().ok()).collect()
}

fn await_signal(job: &Job, signal: c_int) {
    until(|| signals_in(&job.printed()).contains(&signal));
}

/// All that the probe has got. udegi takes the lower signals first, so SIGTERM flushes them out.
fn all_signals(job: Job) -> Vec<c_int> {
    send(job.pid(), SIGTERM);
    await_signal(&job, SIGTERM);
    signals_in(&job.finish().succeeded())
}

fn send(pid: Pid, signal: c_int) {
    kill_process(pid, Signal::from_named_raw(signal).unwrap()).unwrap();
}

/// A command that starts with just these signals ignored and blocked, however the tests started.
fn starting(site: &Site, words: &[&str], ignored: &[c_int], blocked: &[c_int]) -> Command {
    let (mut command, ignored, blocked) =
        (site.command(words[0]), ignored.to_vec(), blocked.to_vec());
    // SAFETY: the calls are async-signal-safe, and all zero is an empty set.
    unsafe {
        command.args(&words[1..]).pre_exec(move || {
            for signal in 1..32 {
                let action = if ignored.contains(&signal) { libc::SIG_IGN } else { libc::SIG_DFL };
                libc::signal(signal, action);
            }
            let mut set = std::mem::zeroed();
            blocked.iter().for_each(|&signal| _ = libc::sigaddset(&mut set, signal));
            libc::sigprocmask(libc::SIG_SETMASK, &set, std::ptr::null_mut());
            Ok(process::setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?)
        })
    };
    command
}

const ENQ: [&str; 5] = [UDEGI, "enq", "Q", "R", "--"];

fn enq(site: &Site) -> Command {
    starting(site, &ENQ, &[], &[])
}

/// Starts the command as the leader of a session. Dropping the terminal hangs it up.
fn on_terminal(command: &mut Command) -> (Job, File) {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let terminal = openpt(flags).unwrap();
    unlockpt(&terminal).unwrap();
    let line = ioctl_tiocgptpeer(&terminal, flags).unwrap();
    // SAFETY: the calls are async-signal-safe.
    unsafe {
        command.pre_exec(move || {
            // The leader of a process group cannot start a session.
            libc::setpgid(0, libc::getpgid(libc::getppid()));
            process::setsid()?;
            process::ioctl_tiocsctty(&line)?;
            // The job keeps its terminal open, as it would with its standard streams there.
            Ok(rustix::io::fcntl_setfd(&line, rustix::io::FdFlags::empty())?)
        })
    };
    (Job::start(command), terminal.into())
}

const KEYS: [(&[u8], c_int); 2] = [(b"\x03", SIGINT), (b"\x1c", SIGQUIT)];

#[test]
fn signals_are_passed_on_and_the_resource_stays_held() {
    let site = Site::new();
    let job = Job::start(with_probe(&mut enq(&site))).running();
    for signal in PASSED_ON {
        send(job.pid(), signal);
        await_signal(&job, signal);
        assert!(site.is_held("Q R"));
    }
    assert_eq!(signals_in(&job.finish().succeeded()), PASSED_ON);
}

#[test]
fn a_command_that_dies_of_the_signal_gives_128_plus_it() {
    let site = Site::new();
    for signal in PASSED_ON {
        let job = Job::start(enq(&site).args(["sh", "-c", "echo under way; exec cat"]));
        let mut job = job.running();
        send(job.pid(), signal);
        assert_eq!(job.ended().status, Some(128 + signal));
        assert!(!site.is_held("Q R"));
    }
}

#[test]
fn a_signal_ends_the_wait_and_nothing_runs() {
    let site = Site::new();
    let _holder = site.hold(&["Q", "R"]);
    for signal in PASSED_ON {
        let mut job = site.queued(Job::start(enq(&site).args(["echo", "ran"])));
        send(job.pid(), signal);
        assert_eq!(job.ended().out, "");
        assert_eq!(job.child.wait().unwrap().signal(), Some(signal));
    }
}

#[test]
fn the_command_inherits_the_signal_state_as_without_udegi() {
    let site = Site::new();
    let some = [SIGHUP, SIGINT, SIGPIPE, SIGCHLD, SIGUSR1];
    for (ignored, blocked) in [(&[][..], &[][..]), (&some, &[]), (&[], &some), (&some, &PASSED_ON)]
    {
        let state = |prefix: &[&str]| {
            let words = [prefix, &["grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status"]].concat();
            run(&mut starting(&site, &words, ignored, blocked)).succeeded()
        };
        assert_eq!(state(&ENQ), state(&[]), "{ignored:?} {blocked:?}");
    }
}

#[test]
fn an_ignored_signal_neither_ends_the_wait_nor_is_passed_on() {
    let site = Site::new();
    let holder = site.hold(&["Q", "R"]);
    let job = site.queued(Job::start(with_probe(&mut starting(&site, &ENQ, &[SIGHUP], &[]))));
    send(job.pid(), SIGHUP);
    holder.finish().succeeded();
    let job = job.running();
    send(job.pid(), SIGHUP);
    assert_eq!(all_signals(job), [SIGTERM]);
}

#[test]
fn a_key_at_the_terminal_reaches_the_command_once() {
    for (key, signal) in KEYS {
        let site = Site::new();
        let (job, mut terminal) = on_terminal(with_probe(&mut enq(&site)));
        let job = job.running();
        // Otherwise a second signal could merge with the first.
        job.stop();
        terminal.write_all(key).unwrap();
        await_signal(&job, signal);
        job.resume();
        assert_eq!(all_signals(job), [signal, SIGTERM]);
    }
}

#[test]
fn a_key_reaches_the_group_of_a_command_that_has_left_udegi_s() {
    for (key, signal) in KEYS {
        let site = Site::new();
        let mut command = enq(&site);
        // The probe is the command's child, and so hears only what is sent to the group.
        command.args(["setsid", "sh", "-c", r#"trap : INT QUIT; "$@"; true"#, "sh"]);
        let (job, mut terminal) = on_terminal(with_probe(&mut command));
        let job = job.running();
        terminal.write_all(key).unwrap();
        await_signal(&job, signal);
        assert_eq!(signals_in(&job.finish().succeeded()), [signal]);
    }
}

#[test]
fn a_hang_up_reaches_even_a_stopped_command_when_udegi_leads_the_session() {
    let site = Site::new();
    let (job, terminal) = on_terminal(with_probe(&mut enq(&site)));
    let job = job.running();
    let command = job.children()[0];
    send(command, libc::SIGSTOP);
    until(|| status_of(command).contains("(stopped)"));
    drop(terminal);
    await_signal(&job, SIGHUP);
    assert_eq!(all_signals(job), [SIGHUP, SIGTERM]);
}

#[test]
fn the_end_of_the_session_s_leader_reaches_the_command_once() {
    let site = Site::new();
    let leader = [&["sh", "-c", r#""$@"; true"#, "sh"][..], &ENQ].concat();
    let (job, _terminal) = on_terminal(with_probe(&mut starting(&site, &leader, &[], &[])));
    let job = job.running();
    let udegi = job.children()[0];
    send(udegi, libc::SIGSTOP);
    until(|| status_of(udegi).contains("(stopped)"));
    send(job.pid(), libc::SIGKILL);
    await_signal(&job, SIGHUP);
    send(udegi, libc::SIGCONT);
    send(udegi, SIGTERM);
    await_signal(&job, SIGTERM);
    assert_eq!(signals_in(&job.printed()), [SIGHUP, SIGTERM]);
}

fn status_of(pid: Pid) -> String {
    fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero())).unwrap_or_default()
}

/// A blocked signal is in the same state as one that comes between the grant and the start.
#[test]
fn a_key_from_before_the_command_s_start_is_not_lost() {
    const PENDING: &str = "ShdPnd:\t0000000000000002\n";
    let site = Site::new();
    let holder = site.hold(&["Q", "R"]);
    let mut command = starting(&site, &ENQ, &[], &[SIGINT]);
    let (job, mut terminal) = on_terminal(command.args(["grep", "ShdPnd", "/proc/self/status"]));
    let job = site.queued(job);
    terminal.write_all(b"\x03").unwrap();
    until(|| status_of(job.pid()).contains(PENDING));
    holder.finish().succeeded();
    assert_eq!(job.finish().succeeded(), PENDING);
}

/// A command that runs its arguments as PID 1, if that is allowed here.
fn as_pid_1(site: &Site) -> Option<Command> {
    let unshare = |options| starting(site, &["unshare", options, "--kill-child"], &[], &[]);
    let works = |options: &&'static str| {
        unshare(*options).arg("true").output().is_ok_and(|ended| ended.status.success())
    };
    let options = ["-pf", "-cpf"].into_iter().find(works);
    if options.is_none() {
        // The harness would hide what `eprintln!` prints.
        let _ = writeln!(std::io::stderr(), "skipped: `unshare -pf` is not allowed here");
    }
    options.map(unshare)
}

fn await_waiter(site: &Site) {
    until(|| site.json()["tasks"][0]["waits"][0].is_object());
}

#[test]
fn as_pid_1_a_signal_ends_the_wait() {
    for signal in PASSED_ON {
        let site = Site::new();
        let Some(mut command) = as_pid_1(&site) else { return };
        let _holder = site.hold(&["Q", "R"]);
        let mut job = Job::start(command.args(ENQ).args(["echo", "ran"]));
        await_waiter(&site);
        send(job.children()[0], signal);
        job.ended().failed(128 + signal, "");
    }
}

#[test]
fn as_pid_1_it_reaps_orphans_and_passes_signals_on() {
    let site = Site::new();
    let Some(mut command) = as_pid_1(&site) else { return };
    let script = "(sleep 999 &); (sleep 999 &); echo under way; exec cat";
    let mut job = Job::start(command.args(ENQ).args(["sh", "-c", script])).running();
    let udegi = job.children()[0];
    end_sleepers(udegi, 2);
    send(udegi, SIGTERM);
    assert_eq!(job.ended().status, Some(128 + SIGTERM));
}

#[test]
fn as_pid_1_it_reaps_while_it_waits() {
    let site = Site::new();
    let Some(mut command) = as_pid_1(&site) else { return };
    let holder = site.hold(&["Q", "R"]);
    command.args(["sh", "-c", r#"sleep 999 & exec "$@""#, "sh"]);
    let job = Job::start(command.args(ENQ).args(["sh", "-c", "exit 9"]));
    await_waiter(&site);
    end_sleepers(job.children()[0], 1);
    holder.finish().succeeded();
    assert_eq!(job.finish().status, Some(9));
}

/// Kills the children that run sleep(1), and waits until they have been reaped.
fn end_sleepers(parent: Pid, count: usize) {
    let sleepers = || {
        let children = children_of(parent).into_iter();
        children.filter(|&child| status_of(child).starts_with("Name:\tsleep\n")).collect::<Vec<_>>()
    };
    until(|| sleepers().len() == count);
    sleepers().into_iter().for_each(|child| send(child, libc::SIGKILL));
    until(|| sleepers().is_empty());
}
