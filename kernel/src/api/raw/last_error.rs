//! Each thread's last failure, for `udg_last_error`. It is kept without allocating, and without
//! Rust's thread-local destructors, which run before a C program's exit handlers.

use crate::error::Error;
use crate::system::keeping_errno;
use crate::system::thread::ExitHook;
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_void};
use std::mem::ManuallyDrop;
use std::sync::OnceLock;

#[derive(Default)]
struct Last {
    /// A failure that has not been put into words yet.
    error: Option<Error>,
    sentence: Option<CString>,
}

thread_local! {
    static LAST: ManuallyDrop<RefCell<Last>> =
        const { ManuallyDrop::new(RefCell::new(Last { error: None, sentence: None })) };
}

/// A signal handler that interrupts one use finds the cell borrowed, and does without.
fn with_last<T>(action: impl FnOnce(&mut Last) -> T) -> Option<T> {
    LAST.with(|last| last.try_borrow_mut().ok().map(|mut last| keeping_errno(|| action(&mut last))))
}

fn free_at_exit() {
    extern "C" fn free(_: *mut c_void) {
        with_last(std::mem::take);
    }
    static HOOK: OnceLock<Option<ExitHook>> = OnceLock::new();
    if let Some(hook) = HOOK.get_or_init(|| ExitHook::new(free)) {
        hook.arm(std::ptr::dangling_mut());
    }
}

/// Keeps `error` as this thread's last, and returns its `errno`.
#[cold]
pub fn remember(error: Error) -> i32 {
    let errno = error.errno();
    with_last(|last| {
        // An error with words of its own is put away at once, so that replacing the last error
        // never has to free anything: a failing POST may be in a signal handler.
        if error.owns_memory() {
            last.put_into_words(&error);
        } else {
            last.error = Some(error);
        }
    });
    errno
}

impl Last {
    fn put_into_words(&mut self, error: &Error) {
        *self = Self { error: None, sentence: CString::new(error.to_string()).ok() };
        free_at_exit();
    }
}

/// The last failure in words, valid until this thread's next call that fails.
pub fn last_error() -> *const c_char {
    const NONE: &CStr = c"no udegi call has failed on this thread";
    let sentence = with_last(|last| {
        if let Some(error) = last.error.take() {
            last.put_into_words(&error);
        }
        last.sentence.as_deref().unwrap_or(NONE).as_ptr()
    });
    sentence.unwrap_or(NONE.as_ptr())
}
