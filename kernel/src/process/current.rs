//! The process's one kernel, which starts at first use, and the task that each thread is in it.

use crate::error::{Error, ErrorKind, Result};
use crate::interlock::Interlock;
use crate::interlock::seated::Seat;
use crate::process::directory::Address;
use crate::process::fork;
use crate::process::settings;
use crate::store::arena::Layout;
use crate::store::field::Bits;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::table::{Caller, Task, TaskId};
use crate::system::clock::MILLISECOND;
use crate::system::identity::{self, ENDED, FAST, FAST_RECORD, SEAT, TASK};
use crate::system::signals::Masked;
use crate::system::thread::{self, ExitHook};
use crate::system::{errno, file, keeping_errno, sanitizer};
use std::ffi::c_void;
use std::ptr;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

struct Running {
    kernel: Kernel,
    at_exit: ExitHook,
}

/// What the program has chosen for its kernel by calls, which go before the environment.
pub struct Choices {
    interlock: Option<Interlock>,
}

static RUNNING: OnceLock<Running> = OnceLock::new();
static CHOICES: Mutex<Choices> = Mutex::new(Choices { interlock: None });

/// Holding these keeps the kernel from starting. Mask signals first: a handler may start it.
pub fn choices() -> MutexGuard<'static, Choices> {
    keeping_errno(|| CHOICES.lock()).unwrap_or_else(PoisonError::into_inner)
}

fn before_start<T>(action: impl FnOnce(&mut Choices) -> Result<T>) -> Result<T> {
    let (_masked, mut choices) = (Masked::new(), choices());
    match RUNNING.get() {
        Some(_) => Err(Error::new(ErrorKind::Busy, "the process's kernel has already started")),
        None => keeping_errno(|| action(&mut choices)),
    }
}

pub fn set_interlock(interlock: Interlock) -> Result<()> {
    before_start(|choices| {
        choices.interlock = Some(interlock);
        Ok(())
    })
}

/// The kernel's interlock, or the one that it would start with.
pub fn interlock() -> Result<Interlock> {
    let planned = before_start(|choices| Ok(choices.interlock()?.unwrap_or_default()));
    started().map_or(planned, |kernel| Ok(kernel.interlock))
}

impl Choices {
    fn interlock(&self) -> Result<Option<Interlock>> {
        self.interlock.map_or_else(settings::interlock, |chosen| Ok(Some(chosen)))
    }

    /// A private kernel starts without allocating, since the first call may be a POST in a signal
    /// handler.
    fn start(&self, shared: Option<Address>) -> Result<&'static Running> {
        let (interlock, seed, checks_order) =
            (self.interlock()?, settings::seed()?, settings::checks_order()?);
        let mut kernel = match shared {
            Some(address) => file::uncancellable(|| open_shared(&address, interlock, seed))?,
            None => Kernel::private(Layout::PRIVATE, interlock.unwrap_or_default(), seed)?,
        };
        kernel.checks_order = checks_order;
        let at_exit = ExitHook::new(thread_ends)
            .ok_or(Error::limit("the process has no pthread key left"))?;
        fork::watch();
        Ok(RUNNING.get_or_init(|| Running { kernel, at_exit }))
    }
}

/// A process that has chosen no interlock takes the kernel's.
fn open_shared(address: &Address, chosen: Option<Interlock>, seed: u64) -> Result<Kernel> {
    /// Each one more means that the kernel was being removed at that very moment.
    const ATTEMPTS: usize = 100;
    let open = || {
        let (file, interlock) = address.open_or_create(chosen, seed)?;
        let kernel = Kernel::shared(file, interlock)?;
        kernel.join().map(|()| kernel)
    };
    for _ in 1..ATTEMPTS {
        match open() {
            Err(error)
                if error.kind() == ErrorKind::System
                    && matches!(error.errno(), errno::ENOENT | errno::EAGAIN) =>
            {
                thread::nap(MILLISECOND);
            }
            opened => return opened,
        }
    }
    open()
}

/// Starts the kernel as a member of the named one.
pub fn attach(name: &[u8], group: Option<u32>) -> Result<()> {
    before_start(|choices| {
        let address = file::uncancellable(|| Address::new(name, "the kernel's name", group))?;
        choices.start(Some(address)).map(drop)
    })
}

#[cold]
fn start() -> Result<&'static Running> {
    let as_environment_says = |choices: &mut Choices| {
        let named = settings::kernel()
            .map(|name| file::uncancellable(|| Address::new(&name, "UDEGI_KERNEL", None)));
        choices.start(named.transpose()?)
    };
    let running = RUNNING.get().map_or_else(
        || before_start(as_environment_says).or_else(|error| RUNNING.get().ok_or(error)),
        Ok,
    )?;
    if !running.kernel.has_joined() {
        // The child of a fork. No second fork may see the file while it is open for joining.
        let (_masked, _choices) = (Masked::new(), choices());
        running.kernel.join()?;
    }
    Ok(running)
}

/// For the child of a fork, whose thread is not the task that it is in the parent.
pub fn forget_task() {
    allow_fast_paths(None);
    identity::set::<TASK>(0);
    identity::set::<SEAT>(0);
}

/// The kernel, with this process as a member, for a call that enters it without a task.
pub fn joined() -> Result<&'static Kernel> {
    start().map(|running| &running.kernel)
}

/// Enters the kernel, if it has started and can be joined, for a call that cannot fail.
pub fn enter() -> Option<Section<'static>> {
    started().and_then(|_| joined().ok()).map(Kernel::enter)
}

/// The kernel, if it has started.
#[inline]
pub fn started() -> Option<&'static Kernel> {
    RUNNING.get().map(|running| &running.kernel)
}

/// The kernel, started if need be, for a call that can do without a task. It is safe in a signal
/// handler.
#[inline]
pub fn kernel() -> Result<&'static Kernel> {
    match started() {
        Some(kernel) if kernel.is_native() || task_id() != TaskId::NONE => Ok(kernel),
        _ => start_and_sit(),
    }
}

/// A thread that can be a task keeps a seat at a software interlock. Any other borrows one.
#[cold]
fn start_and_sit() -> Result<&'static Kernel> {
    let Running { kernel, at_exit } = start()?;
    if !kernel.is_native() && identity::get::<ENDED>() == 0 && at_exit.arms_without_allocating() {
        let _ = caller();
    }
    Ok(kernel)
}

/// The calling task's id if it may take the fast paths, and otherwise none.
#[inline(always)]
pub fn fast_id() -> TaskId {
    TaskId::from_bits(identity::get::<FAST>())
}

/// The calling task, if it may take the fast paths.
#[inline(always)]
pub fn fast_caller() -> Option<Caller<'static>> {
    let record = ptr::with_exposed_provenance::<Task>(identity::get::<FAST_RECORD>() as usize);
    // SAFETY: it is null or a record of the process's kernel, which is never unmapped.
    Some(Caller { task: unsafe { record.as_ref() }?, kernel: started()?, id: fast_id() })
}

fn allow_fast_paths(caller: Option<Caller<'static>>) {
    let record = caller.map_or(0, |me| ptr::from_ref(me.task).expose_provenance());
    identity::set::<FAST>(caller.map_or(TaskId::NONE, |me| me.id).to_bits());
    identity::set::<FAST_RECORD>(record as u64);
}

#[inline(always)]
pub fn task_id() -> TaskId {
    TaskId::from_bits(identity::get::<TASK>())
}

/// The calling task. A thread becomes one by its first call.
#[inline]
pub fn caller() -> Result<Caller<'static>> {
    match (started(), task_id()) {
        (Some(kernel), id) if id != TaskId::NONE => Ok(kernel.caller(id)),
        _ => become_task(None, Kernel::register),
    }
}

/// Makes a thread that has made no call yet the thread of a task that had none.
pub fn adopt(pending: TaskId, seat: Option<Seat>) -> Result<Caller<'static>> {
    become_task(seat, |kernel| {
        let (me, section) = (kernel.caller(pending), kernel.enter());
        section.dismiss_agent(me.task);
        section.set(&me.task.thread, thread::id());
        Ok(me)
    })
}

#[cold]
fn become_task(
    seat: Option<Seat>,
    find: impl FnOnce(&'static Kernel) -> Result<Caller<'static>>,
) -> Result<Caller<'static>> {
    let Running { kernel, at_exit } = start()?;
    // At a software interlock, a POST in a signal handler would register the thread too.
    let _masked = (!kernel.is_native()).then(Masked::new);
    if task_id() != TaskId::NONE {
        return Ok(kernel.caller(task_id()));
    }
    if !at_exit.arm(FIRST_ROUND) {
        return Err(Error::limit("there is no memory left to watch for this thread's end"));
    }
    kernel.take_seat(seat)?;
    let caller = keeping_errno(|| find(kernel)).inspect_err(|_| kernel.leave_seat())?;
    identity::set::<TASK>(caller.id.to_bits());
    if kernel.is_native() && !kernel.checks_order && !sanitizer::is_present() {
        allow_fast_paths(Some(caller));
    }
    Ok(caller)
}

const FIRST_ROUND: *mut c_void = ptr::without_provenance_mut(1);
const SECOND_ROUND: *mut c_void = ptr::without_provenance_mut(2);

/// Ends the thread's task, one round of destructors late, so that the program's own exit handlers
/// can still release its keys. A call after that makes the thread a new task.
extern "C" fn thread_ends(round: *mut c_void) {
    sanitizer::reclaim_stack();
    let Some(running) = RUNNING.get() else { return };
    if round != FIRST_ROUND || !running.at_exit.arm(SECOND_ROUND) {
        end_task();
    }
}

/// Ends the calling thread's task, if it has one. The keys that it holds pass on as a dead task's.
pub fn end_task() {
    let Some(kernel) = started() else { return };
    if let Some(task) = kernel.task(task_id()) {
        let _masked = (identity::get::<SEAT>() != 0).then(Masked::new);
        identity::set::<ENDED>(1);
        allow_fast_paths(None);
        identity::set::<TASK>(0);
        sanitizer::release_held();
        kernel.enter().retire(task);
        kernel.leave_seat();
    }
}
