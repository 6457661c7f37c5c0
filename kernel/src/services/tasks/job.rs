//! A forked task, from its record without a thread to the end of the thread that ran it.

use crate::error::{Error, Result};
use crate::interlock::seated::Seat;
use crate::process::current as process;
use crate::process::unlent;
use crate::services::key::{Gather, RawKey};
use crate::services::service_thread::Claim;
use crate::store::records::{Owner, TaskId};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::{MILLISECOND, Nanos};
use crate::system::sanitizer::{reclaim_stack, unseen};
use crate::system::scheduler::{Priority, ThreadSettings};
use crate::system::spawn::{self, Ending, Joinable, SignalMask};
use crate::system::thread::{self, EXIT_ROUNDS, ExitHook, LazyExitHook};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;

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

    /// Whether a foreign task's end is told to anyone, and so must follow its thread's.
    fn tells_its_end(&self) -> bool {
        false
    }
}

pub(super) struct Job {
    work: Box<dyn Work>,
    keys: Vec<&'static RawKey>,
    gather: Gather<'static>,
    /// None if it has nothing to keep in a record, and becomes a task as any thread does.
    pending: Option<Caller<'static>>,
    /// Reserved for its thread, if it has a record and the interlock has seats.
    seat: Option<Seat>,
    mask: SignalMask,
    /// Its forker's, whichever thread starts its own.
    settings: ThreadSettings,
    /// On its dispatcher's priority, until it has a thread.
    pub claim: Claim,
    at_exit: ExitHook,
    /// How often its thread's exit hook has been called.
    exit_rounds: u32,
    /// Its thread, once another is to wait for that to end.
    exiting: Option<Joinable>,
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
        Ok(Box::new(Self {
            work,
            keys,
            gather,
            pending: None,
            seat: None,
            mask,
            settings: unlent::settings(),
            claim: Claim::default(),
            at_exit,
            exit_rounds: 0,
            exiting: None,
        }))
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    pub fn priority(&self) -> Priority {
        self.settings.priority
    }

    pub fn id(&self) -> TaskId {
        self.pending.map_or(TaskId::NONE, |pending| pending.id)
    }

    /// Has its agent attend to it, though no key has come.
    pub fn remind_agent(&self) {
        if let Some(pending) = self.pending {
            pending.kernel.poke(pending.task);
        }
    }

    /// Gives it a record, if it needs one before it starts. Until then it ends with `owner`.
    pub fn enrol(
        &mut self,
        agent: Caller<'static>,
        owner: impl Fn() -> Result<Owner>,
        name: &[u8],
        priority: i32,
    ) -> Result<()> {
        if !self.has_keys() && name.is_empty() && priority == 0 {
            return Ok(());
        }
        let pending =
            *self.pending.insert(agent.kernel.making_room(|| agent.kernel.new_task(0, owner()?))?);
        pending.task.agent.store_relaxed(agent.id);
        pending.task.priorities.begin_with(priority);
        pending.set_name(name).map_err(|error| self.refuse(error))
    }

    /// True once it has all its keys. Otherwise it is in a queue, and its agent will get news.
    pub fn pursue(&mut self) -> Result<bool> {
        self.pending.map_or(Ok(true), |pending| self.gather.pursue(pending))
    }

    /// Gives it a thread. If there is none, or no seat, it comes back without its keys: the tasks
    /// that have those may need the keys to finish.
    pub fn start(mut self: Box<Self>) -> Result<(), (Box<Self>, Error)> {
        match self.pending.map_or(Ok(None), |pending| pending.kernel.reserve_seat()) {
            Ok(seat) => self.seat = seat,
            Err(error) => return Err((self.stand_down(), error)),
        }
        let ending = if self.work.tells_its_end() { Ending::Joinable } else { Ending::Detached };
        let job = Box::into_raw(self);
        // SAFETY: the job goes to the new thread, or stays ours if there is none.
        unsafe { spawn::start(entry, job.cast(), ending) }.map_err(|error| {
            let error = Error::limit(format!("cannot start a thread for the task: {error}"));
            // SAFETY: as above.
            (unsafe { Box::from_raw(job) }.stand_down(), error)
        })
    }

    fn stand_down(mut self: Box<Self>) -> Box<Self> {
        if let Some(pending) = self.pending {
            pending.kernel.cancel_seat(self.seat.take());
            self.gather.put_back(pending, 0);
        }
        self
    }

    fn retire(&self) {
        if let Some(pending) = self.pending {
            pending.retire();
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

    /// Makes this thread the task's. Only a lack of memory can delay that.
    fn move_in(&mut self) {
        self.settings.install();
        self.claim = Claim::default();
        while self.pending.is_some_and(|pending| process::adopt(pending.id, self.seat).is_err()) {
            thread::nap(RETRY);
        }
    }

    /// Releases those of its keys that it still holds. In the child of a `fork` that is another
    /// task, which must leave the parent's keys alone.
    fn release(&self) {
        if self.has_keys()
            && let Ok(me) = process::caller()
            && self.gather.unlock(me).is_err()
        {
            self.keys.iter().for_each(|key| drop(key.release(me)));
        }
    }
}

fn exit_hook() -> Result<ExitHook> {
    static HOOK: LazyExitHook = LazyExitHook::new(thread_ends);
    HOOK.get().ok_or(Error::limit("the process has no pthread key left"))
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

/// Ends a foreign job's task one round of destructors late, after the program's own. Keys that it
/// holds even then pass on as a dead task's.
///
/// The job ends after the thread's last destructor. Usually that is this one. If another may follow,
/// a thread is started to wait for this one's end; failing that, the hook stays for as many rounds
/// as there are.
unsafe extern "C" fn thread_ends(argument: *mut c_void) {
    reclaim_stack();
    let job = argument.cast::<Job>();
    // SAFETY: `entry` armed the hook with its job, and has left it. The job goes to the new thread,
    // or stays ours if there is none.
    unsafe {
        (*job).exit_rounds += 1;
        let (round, at_exit) = ((*job).exit_rounds, (*job).at_exit);
        if round == 1 && at_exit.arm(argument) {
            return;
        }
        RUNNING.set(ptr::null());
        process::end_task();
        let is_told = (*job).work.tells_its_end();
        if is_told && thread::has_exit_hooks_armed() {
            (*job).exiting = Joinable::current();
            if (*job).exiting.is_some() && spawn::start(outlive, argument, Ending::Detached).is_ok()
                || round < EXIT_ROUNDS && at_exit.arm(argument)
            {
                return;
            }
        }
        if is_told {
            Joinable::detach_current();
        }
        Box::from_raw(job).end();
    }
}

/// Ends a foreign job when its thread has ended.
unsafe extern "C-unwind" fn outlive(argument: *mut c_void) -> *mut c_void {
    // SAFETY: `thread_ends` has given up the job, and leaves its thread joinable.
    unsafe {
        let mut job = Box::from_raw(argument.cast::<Job>());
        job.exiting.take().into_iter().for_each(|thread| thread.join());
        job.end();
    }
    ptr::null_mut()
}
