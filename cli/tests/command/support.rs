//! What the tests share: a directory of kernels, jobs that cannot hang a test, and waiting for a
//! state.

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::{NamedTempFile, TempDir};

pub const UDEGI: &str = env!("CARGO_BIN_EXE_udegi");
/// A command that says when it runs, and then lasts until its input is closed.
pub const LASTING: [&str; 4] = ["--", "sh", "-c", "echo under way; read line; true"];
/// A state that takes this long to come never will.
const WATCHDOG: Duration = Duration::from_secs(60);

#[track_caller]
pub fn until(mut state: impl FnMut() -> bool) {
    let start = Instant::now();
    while !state() {
        assert!(start.elapsed() < WATCHDOG, "the test hung");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub struct Site {
    pub path: PathBuf,
    _made: Option<TempDir>,
}

impl Site {
    pub fn new() -> Self {
        let made = TempDir::new().unwrap();
        Self { path: made.path().into(), _made: Some(made) }
    }

    pub fn at(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().into(), _made: None }
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env("UDEGI_DIR", &self.path).env("UDEGI", UDEGI);
        command.env_remove("UDEGI_KERNEL").env_remove("UDEGI_HOLDS");
        command.current_dir(&self.path).process_group(0);
        command
    }

    pub fn udegi(&self, arguments: &[impl AsRef<OsStr>]) -> Command {
        let mut command = self.command(UDEGI);
        command.args(arguments);
        command
    }

    /// The arguments are the words of `line`.
    pub fn start(&self, line: &str) -> Job {
        Job::start(&mut self.udegi(&line.split_whitespace().collect::<Vec<_>>()))
    }

    pub fn run(&self, line: &str) -> Ended {
        self.start(line).finish()
    }

    /// A job that holds a resource until it is finished.
    pub fn hold(&self, arguments: &[impl AsRef<OsStr>]) -> Job {
        Job::start(self.udegi(&["enq"]).args(arguments).args(LASTING)).running()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.run("show --json").succeeded()).unwrap()
    }

    /// Returns the job once the default kernel shows it waiting.
    pub fn queued(&self, job: Job) -> Job {
        until(|| self.path.join("default").exists());
        until(|| task_of(&self.json(), &job).is_some_and(|task| task["waits"][0].is_object()));
        job
    }

    pub fn is_held(&self, names: &str) -> bool {
        let ended = self.run(&format!("enq --timeout 0 {names} -- true"));
        assert!(matches!(ended.status, Some(0 | 124)), "{ended:?}");
        ended.status != Some(0)
    }
}

pub fn task_of<'j>(report: &'j Value, job: &Job) -> Option<&'j Value> {
    report["tasks"].as_array()?.iter().find(|task| task["process"] == job.child.id())
}

/// The oldest first, and with those that have yet to be reaped.
pub fn children_of(parent: Pid) -> Vec<Pid> {
    let parent = parent.as_raw_nonzero();
    let list = fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
    list.split_whitespace().filter_map(|pid| Pid::from_raw(pid.parse().ok()?)).collect()
}

/// A process that is killed if the test fails.
pub struct Job {
    pub child: Child,
    pub input: Option<ChildStdin>,
    out: NamedTempFile,
    errors: NamedTempFile,
}

impl Job {
    pub fn start(command: &mut Command) -> Self {
        Self::start_with(command, Stdio::from)
    }

    /// `output` may send standard output elsewhere than to the file that it is given.
    pub fn start_with(command: &mut Command, output: impl FnOnce(File) -> Stdio) -> Self {
        let (out, errors) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdout(output(out.reopen().unwrap())).stderr(errors.reopen().unwrap());
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        Self { input: child.stdin.take(), child, out, errors }
    }

    pub fn printed(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.out).unwrap()).into()
    }

    /// What it has written to standard error so far.
    pub fn complaints(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.errors).unwrap()).into()
    }

    pub fn children(&self) -> Vec<Pid> {
        children_of(self.pid())
    }

    pub fn running(self) -> Self {
        until(|| self.printed().contains("under way"));
        self
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn stop(&self) {
        kill_process(self.pid(), Signal::STOP).unwrap();
        let status = format!("/proc/{}/status", self.child.id());
        until(|| fs::read_to_string(&status).unwrap().contains("(stopped)"));
    }

    pub fn resume(&self) {
        kill_process(self.pid(), Signal::CONT).unwrap();
    }

    /// Waits for its end, with its input still open.
    pub fn ended(&mut self) -> Ended {
        until(|| self.child.try_wait().unwrap().is_some());
        let (status, errors) = (self.child.wait().unwrap(), fs::read_to_string(&self.errors));
        Ended { status: status.code(), out: self.printed(), errors: errors.unwrap() }
    }

    pub fn finish(mut self) -> Ended {
        self.input = None;
        self.ended()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub fn run(command: &mut Command) -> Ended {
    Job::start(command).finish()
}

#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Ended {
    /// What it printed.
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert!(self.status == Some(0) && self.errors.is_empty(), "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn failed(self, status: i32, cause: &str) {
        assert!(self.status == Some(status) && self.errors.contains(cause), "{self:?}");
        assert_eq!(self.out, "");
    }
}
