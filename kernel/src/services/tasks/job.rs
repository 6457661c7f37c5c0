//! A forked task, from its record without a thread to the end of the thread that ran it.

use crate::error::{Error, Result};
use crate::services::key::{Gather, RawKey};
use crate::services::local::PerProcess;
use crate::supervisor::process;
use crate::supervisor::task::{Caller, TaskId};
use crate::system::clock::{Deadline, MILLISECOND, Nanos};
use crate::system::sanitizer::unseen;
use crate::system::spawn::{self, SignalMask};
use crate::system::thread::{self, ExitHook};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::sync::OnceLock;

/// How soon a task that lacked a thread, a seat or memory tries again.
pub(super) const RETRY: Nanos = 5 * MILLISECOND;

/// What a forked task does.
pub trait Work: Send {
    /// It does not panic. If the work [is foreign](Self::is_foreign), it may end the thread
    /// instead of returning, so its own frame holds nothing that needs dropping.
    fn run(&mut self);

    /// Tells whoever waits. The keys have been released.
    fn end(self: Box<Self>);

    /// Whether it is C's, and ends only once its thread's exit handlers have run.
    fn is_foreign(&self) -> bool;
}

pub(super) struct Job {
    work: Box<dyn Work>,
    keys: Vec<&'static RawKey>,
    gather: Gather<'static>,
    /// None if it has nothing to keep in a record, and becomes a task as any thread does.
    errand: Option<Caller<'static>>,
    mask: SignalMask,
    at_exit: ExitHook,
    /// Whether its thread's exit hook has been called once.
    exiting: bool,
}

thread_local! {
    /// The keys of the job that this thread is running.
    static RUNNING: Cell<*const Gather<'static>> = const { Cell::new(ptr::null()) };
}

/// Fails if the calling task was started with a key whose last holder had died.
pub fn inherited() -> Result<()> {
    // SAFETY: it is set only while the job is there.
    unsafe { RUNNING.get().as_ref() }.map_or(Ok(()), Gather::reported)
}

impl Job {
    pub fn new(
        forker: Caller<'static>,
        keys: Vec<&'static RawKey>,
        work: Box<dyn Work>,
    ) -> Result<Box<Self>> {
        let gather = Gather::new(forker, keys.iter().copied())?;
        let (mask, at_exit) = (SignalMask::current(), exit_hook()?);
        Ok(Box::new(Self { work, keys, gather, errand: None, mask, at_exit, exiting: false }))
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn id(&self) -> TaskId {
        self.errand.map_or(TaskId::NONE, |errand| errand.id)
    }

    /// Gives it a record, if it needs one before it starts.
    pub fn enrol(&mut self, agent: Caller<'static>, name: &[u8], priority: i32) -> Result<()> {
        if !self.has_keys() && name.is_empty() && priority == 0 {
            return Ok(());
        }
        let errand = *self.errand.insert(agent.new_errand()?);
        let named = {
            let section = errand.enter();
            section.set(&errand.task.priorities.own, priority);
            section.reconsider(errand.task);
            section.name_task(errand.task, name)
        };
        named.map_err(|error| self.refuse(error))
    }

    /// True once it has all its keys. Otherwise it is in a queue, and its agent will get news.
    pub fn pursue(&mut self) -> Result<bool> {
        self.errand.map_or(Ok(true), |errand| self.gather.pursue(errand))
    }

    /// Gives it a thread. If there is none, it comes back without its keys: the tasks that have
    /// the threads may need those to finish.
    pub fn start(self: Box<Self>) -> Result<(), (Box<Self>, Error)> {
        let job = Box::into_raw(self);
        // SAFETY: the job goes to the new thread, or stays ours if there is none.
        unsafe { spawn::start(entry, job.cast()) }.map_err(|error| {
            // SAFETY: as above.
            let mut job = unsafe { Box::from_raw(job) };
            if let Some(errand) = job.errand {
                job.gather.put_back(errand, 0);
            }
            (job, Error::limit(format!("cannot start a thread for the task: {error}")))
        })
    }

    fn retire(&self) {
        if let Some(errand) = self.errand {
            errand.enter().retire(errand.task);
        }
    }

    /// Undoes the fork of a job that holds no key.
    pub fn refuse(&self, error: Error) -> Error {
        self.retire();
        error
    }

    /// Ends a job that holds no key and can never start.
    pub fn give_up(self: Box<Self>) {
        self.retire();
        self.end();
    }

    fn end(self: Box<Self>) {
        let work = { *self }.work;
        work.end();
    }

    /// Makes this thread the task's. A software interlock may have no seat for it yet, and then it
    /// waits for one without its keys.
    fn move_in(&mut self) {
        let Some(errand) = self.errand else { return };
        if process::adopt(errand.id).is_ok() {
            return;
        }
        self.gather.put_back(errand, 0);
        let mut has_all = || self.gather.lock(process::adopt(errand.id)?, Deadline::Never);
        while has_all().is_err() {
            thread::nap(RETRY);
        }
    }

    /// Releases those of its keys that it still holds.
    fn release(&self) {
        if let Some(me) = self.errand.filter(|me| self.gather.unlock(*me).is_err()) {
            self.keys.iter().for_each(|key| drop(key.release(me)));
        }
    }
}

fn exit_hook() -> Result<ExitHook> {
    static HOOK: PerProcess<OnceLock<Option<ExitHook>>> = PerProcess::new();
    let hook = HOOK.get().get_or_init(|| ExitHook::new(thread_ends));
    hook.ok_or(Error::limit("the process has no pthread key left"))
}

/// This frame owns nothing, so `pthread_exit` and cancellation may unwind it.
unsafe extern "C-unwind" fn entry(argument: *mut c_void) -> *mut c_void {
    let job = argument.cast::<Job>();
    // SAFETY: the job is this thread's. If the hook is armed, only the hook frees it.
    unsafe {
        let foreign = (*job).work.is_foreign();
        while foreign && !(*job).at_exit.arm(argument) {
            thread::nap(RETRY);
        }
        unseen(|| (*job).move_in());
        RUNNING.set(&raw const (*job).gather);
        (*job).mask.install();
        (*job).work.run();
        RUNNING.set(ptr::null());
        unseen(|| (*job).release());
        if !foreign {
            Box::from_raw(job).end();
        }
    }
    ptr::null_mut()
}

/// Ends a foreign job, one round of destructors late, after the program's own. Keys that it holds
/// even then pass on as a dead task's.
unsafe extern "C" fn thread_ends(argument: *mut c_void) {
    let job = argument.cast::<Job>();
    // SAFETY: `entry` armed the hook with its job, and has left it.
    unsafe {
        if !std::mem::replace(&mut (*job).exiting, true) && (*job).at_exit.arm(argument) {
            return;
        }
        RUNNING.set(ptr::null());
        process::end_task();
        Box::from_raw(job).end();
    }
}
