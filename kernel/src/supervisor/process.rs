//! The process's one kernel, which starts at first use, and the task that each thread is in it.

use super::arena::Layout;
use super::kernel::Kernel;
use super::record::Bits;
use super::settings;
use super::task::{Caller, TaskId};
use crate::error::{Error, Result};
use crate::system::identity::{self, FAST, TASK};
use crate::system::keeping_errno;
use crate::system::signals::Masked;
use crate::system::thread::ExitHook;
use std::ffi::c_void;
use std::ptr;
use std::sync::{Mutex, OnceLock, PoisonError};

struct Running {
    kernel: Kernel,
    at_exit: ExitHook,
}

static RUNNING: OnceLock<Running> = OnceLock::new();
static STARTING: Mutex<()> = Mutex::new(());

/// The kernel, if it has started.
#[inline]
pub fn started() -> Option<&'static Kernel> {
    RUNNING.get().map(|running| &running.kernel)
}

/// The kernel, started if need be.
#[inline]
pub fn kernel() -> Result<&'static Kernel> {
    started().map_or_else(|| keeping_errno(start).map(|running| &running.kernel), Ok)
}

/// Allocates nothing unless it fails, since the first call may be a POST in a signal handler.
#[cold]
fn start() -> Result<&'static Running> {
    let _masked = Masked::new();
    let _alone = STARTING.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(running) = RUNNING.get() {
        return Ok(running);
    }
    let kernel = Kernel::private(Layout::FULL, settings::seed()?)?;
    let at_exit =
        ExitHook::new(thread_ends).ok_or(Error::limit("the process has no pthread key left"))?;
    Ok(RUNNING.get_or_init(|| Running { kernel, at_exit }))
}

/// The calling task's id if it may take the fast paths, and otherwise none.
#[inline(always)]
pub fn fast_id() -> TaskId {
    TaskId::from_bits(identity::get::<FAST>())
}

/// The calling task. A thread becomes one by its first call.
#[inline]
pub fn caller() -> Result<Caller<'static>> {
    match (started(), TaskId::from_bits(identity::get::<TASK>())) {
        (Some(kernel), id) if id != TaskId::NONE => Ok(kernel.caller(id)),
        _ => keeping_errno(register),
    }
}

#[cold]
fn register() -> Result<Caller<'static>> {
    let running = RUNNING.get().map_or_else(start, Ok)?;
    if !running.at_exit.arm(FIRST_ROUND) {
        return Err(Error::limit("there is no memory left to watch for this thread's end"));
    }
    let caller = running.kernel.register()?;
    identity::set::<TASK>(caller.id.to_bits());
    identity::set::<FAST>(caller.id.to_bits());
    Ok(caller)
}

const FIRST_ROUND: *mut c_void = ptr::without_provenance_mut(1);
const SECOND_ROUND: *mut c_void = ptr::without_provenance_mut(2);

/// Ends the thread's task, one round of destructors late, so that the program's own exit handlers
/// can still release its keys. A call after that makes the thread a new task.
extern "C" fn thread_ends(round: *mut c_void) {
    let Some(running) = RUNNING.get() else { return };
    if round == FIRST_ROUND && running.at_exit.arm(SECOND_ROUND) {
        return;
    }
    if let Some(task) = running.kernel.task(TaskId::from_bits(identity::get::<TASK>())) {
        identity::set::<FAST>(0);
        identity::set::<TASK>(0);
        running.kernel.enter().retire(task);
    }
}
