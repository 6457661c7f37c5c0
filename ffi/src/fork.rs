//! FORK, JOIN and parallel for.

use crate::boundary::{attributes, call, check_pointer, invalid, object, text};
use crate::ecb::{ecb_at, post, udg_ecb};
use crate::key::{keys_at, udg_key};
use crate::tsan::{self, Clock};
use kernel::Mode;
use kernel::raw::RawEcb;
use kernel::raw::servers::{self, Identity, Work};
use std::ffi::{c_char, c_int, c_void};

/// The completion code of a task whose `run` did not return: it called pthread_exit, or was
/// cancelled.
pub const UDG_TASK_ABENDED: u32 = 0x3FFF_FFFFu32;

/// A forked task's attributes. All zero, like a null pointer, means the defaults.
#[repr(C)]
pub struct udg_fork_attr {
    /// Copied, and shown in reports. At most 255 bytes.
    name: *const c_char,
    /// As for udg_set_priority. It counts in the queues of the task's own keys too.
    priority: i32,
    /// Up to 1,024 different keys. The list is copied; the keys must stay until the task has ended.
    keys: *const *mut udg_key,
    key_count: usize,
    /// Zero.
    reserved: [u64; 4],
}

/// The argument of a C function that runs on other threads.
#[derive(Clone, Copy)]
pub(crate) struct Argument(*mut c_void);

// SAFETY: only the program's own function looks behind the pointer.
unsafe impl Send for Argument {}
// SAFETY: as above.
unsafe impl Sync for Argument {}

impl Argument {
    pub(crate) fn new(pointer: *mut c_void) -> Self {
        Self(pointer)
    }

    pub(crate) fn get(self) -> *mut c_void {
        self.0
    }
}

struct Routine<'a> {
    run: unsafe extern "C-unwind" fn(*mut c_void) -> u32,
    argument: Argument,
    done: Option<&'a RawEcb>,
    code: u32,
    /// Its keys, listed only for ThreadSanitizer.
    keys: Vec<tsan::Lock>,
}

impl Work for Routine<'_> {
    fn run(&mut self) {
        Clock::of(self).acquire();
        self.keys.iter().for_each(|&key| tsan::took(key, Mode::Exclusive));
        // SAFETY: the program gave the function and its argument for this.
        self.code = unsafe { (self.run)(self.argument.get()) };
        // The kernel releases them next.
        let _ = tsan::giving_up(self.keys.iter().copied(), || Ok(()));
    }

    fn end(self: Box<Self>) {
        let (done, code) = (self.done, self.code);
        drop(self);
        // A word that is no valid state stays as it is.
        let _ = done.map(|done| post(done, code));
    }

    fn is_foreign(&self) -> bool {
        true
    }

    fn tells_its_end(&self) -> bool {
        self.done.is_some()
    }
}

/// Starts a task on a thread of its own, with the caller's signal mask. When it ends, `done` (if
/// not null) is posted with what `run` returned. EAGAIN if no thread can be started.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_fork(
    run: Option<unsafe extern "C-unwind" fn(*mut c_void) -> u32>,
    arg: *mut c_void,
    done: *mut udg_ecb,
) -> c_int {
    // SAFETY: it asks the same of its arguments.
    unsafe { udg_fork_with(run, arg, done, std::ptr::null()) }
}

/// As udg_fork, with a name, a priority and keys. The task starts once it has all its keys, and
/// occupies no thread until then. They are released when `run` returns, before `done` is posted.
/// A task with keys also waits for a thread if none can be started, so that is no EAGAIN.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_fork_with(
    run: Option<unsafe extern "C-unwind" fn(*mut c_void) -> u32>,
    arg: *mut c_void,
    done: *mut udg_ecb,
    attr: *const udg_fork_attr,
) -> c_int {
    // SAFETY: the caller passes null or what the header says, valid until the task has ended.
    call(|| unsafe {
        let run = run.ok_or_else(|| invalid("the task's function is null"))?;
        let done = (!done.is_null()).then(|| ecb_at(done)).transpose()?;
        done.map_or(Ok(()), RawEcb::validate)?;
        let (identity, keys) = match attributes(attr, |attr| &attr.reserved)? {
            Some(attr) => (
                Identity { name: text(attr.name).unwrap_or(b""), priority: attr.priority },
                keys_at(attr.keys, attr.key_count)?,
            ),
            None => (Identity::default(), keys_at(std::ptr::null(), 0)?),
        };
        let listed = keys.clone().filter(|_| tsan::is_present()).map(Clock::of).collect();
        let work = Box::new(Routine {
            run,
            argument: Argument(arg),
            done,
            code: UDG_TASK_ABENDED,
            keys: listed,
        });
        Clock::of(&*work).release();
        servers::fork(identity, keys, work)
    })
}

/// In a task started with keys: EOWNERDEAD if the last holder of one of them died holding it. The
/// task holds them all even so. Otherwise 0.
#[unsafe(no_mangle)]
pub extern "C" fn udg_fork_inherited() -> c_int {
    call(servers::inherited)
}

/// Conway's JOIN: subtracts 1 indivisibly. *last is 1 for the one flow that reaches 0, else 0.
/// EOVERFLOW if the counter is 0 already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_join(counter: *mut u32, last: *mut c_int) -> c_int {
    // SAFETY: the caller passes null or a counter, and null or a place for the answer.
    call(|| unsafe {
        check_pointer(last, "the place for the answer is null or misaligned")?;
        let counter = object(counter, "the counter is null or misaligned")?;
        Clock::of(counter).release();
        let is_last = servers::join(counter)?;
        if is_last {
            Clock::of(counter).acquire();
        }
        last.write(is_last.into());
        Ok(())
    })
}

/// Runs body once for each i in [begin, end), in parallel, and returns when all have ended. It uses
/// no more threads than there are CPUs to use, the caller among them, and may be nested. A body
/// must return, and must not wait for another i.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_parallel_for(
    begin: i64,
    end: i64,
    body: Option<unsafe extern "C" fn(i64, *mut c_void)>,
    arg: *mut c_void,
) -> c_int {
    call(|| {
        let (body, arg) = (body.ok_or_else(|| invalid("the body is null"))?, Argument(arg));
        let (opened, closed) = (Clock::of(&arg), Clock::of(&arg).next());
        // SAFETY: the program gave the function and its argument for this.
        let run = |offset| unsafe { body(begin.wrapping_add_unsigned(offset), arg.get()) };
        opened.release();
        servers::parallel_for(end.max(begin).abs_diff(begin), &|part| {
            opened.acquire();
            tsan::seen(|| part.for_each(run));
            closed.release();
        });
        closed.acquire();
        Ok(())
    })
}
