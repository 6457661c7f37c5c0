//! Calls about the kernel as a whole.

use crate::boundary::{call, invalid, query, text};
use kernel::raw;
use std::ffi::{c_char, c_int};

/// Chooses the indivisible operation: "native" (the default), "test-and-set", "dekker", "peterson",
/// "dijkstra", "knuth", "eisenberg-mcguire", "bakery" or "saito", in any letter case. Also set by
/// UDEGI_INTERLOCK. EBUSY once the kernel has started. With any but "native" the kernel holds 240
/// tasks, and a program must not post an ECB by its own compare-and-swap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_set_interlock(algorithm: *const c_char) -> c_int {
    // SAFETY: the caller passes null or a string.
    let name = unsafe { text(algorithm) };
    call(|| raw::set_interlock(name.ok_or_else(|| invalid("the interlock's name is null"))?))
}

/// The name of the kernel's interlock, or of the one that it would start with; "invalid" if
/// UDEGI_INTERLOCK names none.
#[unsafe(no_mangle)]
pub extern "C" fn udg_interlock() -> *const c_char {
    query(raw::interlock).unwrap_or(c"invalid").as_ptr()
}

/// Writes who holds what and who waits for whom, as text. It works while every other task is stuck.
/// If the write fails, the result is its errno.
#[unsafe(no_mangle)]
pub extern "C" fn udg_dump(fd: c_int) -> c_int {
    call(|| raw::dump(fd))
}
