//! Each thread's last failure, for `udg_last_error`. It needs no allocator and no destructor, so it
//! works in signal handlers and in the last of a thread's exit handlers.

use crate::error::Error;
use crate::system::identity::{self, LAST_ERROR};
use crate::system::keeping_errno;
use crate::system::thread_slot::{Slot, Slots};
use crate::text::Text;
use std::ffi::{CStr, c_char};
use std::ptr;

const NONE: &CStr = c"no udegi call has failed on this thread";
const LOST: &CStr = c"a call failed, and there was no memory left for the details";

/// In place of a slot's address: a call has failed, and there was no memory for a slot.
const NO_SLOT: u64 = 1;

static SLOTS: Slots<Last> = Slots::new();

#[derive(Default)]
struct Last {
    /// A failure that has not been put into words yet.
    error: Option<Error>,
    /// It ends in NUL. A failure leaves it alone, since a POST may fail in a signal handler while
    /// the thread is reading it.
    sentence: Text,
}

impl Last {
    fn sentence(&mut self) -> *const c_char {
        if let Some(error) = &self.error {
            self.sentence.clear();
            if self.sentence.append(format_args!("{error}\0")).is_err() {
                return LOST.as_ptr();
            }
            self.error = None;
        }
        match self.sentence.as_str() {
            "" => NONE.as_ptr(),
            sentence => sentence.as_ptr().cast(),
        }
    }
}

/// A signal handler that interrupts one use does without.
fn with_last<T>(action: impl FnOnce(&mut Last) -> T) -> Option<T> {
    let address = Some(identity::get::<LAST_ERROR>()).filter(|&word| word > NO_SLOT)?;
    // SAFETY: it is a slot that this thread has claimed.
    unsafe { &*ptr::with_exposed_provenance::<Slot<Last>>(address as usize) }.with(action)
}

/// Keeps `error` as this thread's last, and returns its `errno`.
#[cold]
pub fn remember(error: Error) -> i32 {
    let errno = error.errno();
    if identity::get::<LAST_ERROR>() <= NO_SLOT {
        // If a signal handler claims one meanwhile, the spare is freed after the thread's end.
        let claimed = SLOTS.claim().map(|slot| slot.as_ptr().expose_provenance() as u64);
        identity::set::<LAST_ERROR>(claimed.unwrap_or(NO_SLOT));
    }
    with_last(|last| last.error = Some(error));
    errno
}

/// The last failure in words, valid until this thread's next call that fails.
pub fn last_error() -> *const c_char {
    match identity::get::<LAST_ERROR>() {
        NO_SLOT => LOST.as_ptr(),
        _ => keeping_errno(|| with_last(Last::sentence)).unwrap_or(NONE.as_ptr()),
    }
}
