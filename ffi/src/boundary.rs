//! Where C's arguments become Rust's, and Rust's results and panics become error codes.

use crate::key::{UDG_QUEUE_ANY, UDG_QUEUE_FIFO, UDG_QUEUE_PRIORITY, UDG_QUEUE_RANDOM, udg_queue};
use crate::task::UDG_FOREVER;
use kernel::raw::{self, Deadline};
use kernel::{Error, ErrorKind, Queue, Result};
use std::ffi::{CStr, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

/// Runs the body of an export. It is out of line and cannot unwind, so that a fast path before it
/// needs no frame.
#[inline(never)]
pub extern "C" fn call(body: impl FnOnce() -> Result<()>) -> c_int {
    query(body).map_or_else(|errno| errno, |()| 0)
}

/// Runs the body of an export that returns a value.
#[inline]
pub fn query<T>(body: impl FnOnce() -> Result<T>) -> Result<T, c_int> {
    let _unseen = raw::sanitizer::Unseen::begin();
    let broken = |_| Err(raw::error(ErrorKind::System, "udegi found its own state damaged"));
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(broken).map_err(raw::remember)
}

#[cold]
pub fn invalid(sentence: &'static str) -> Error {
    raw::error(ErrorKind::Invalid, sentence)
}

#[inline(always)]
pub fn is_usable<T>(pointer: *const T) -> bool {
    /// Marks a branch as rare, which keeps the two tests below from being merged into five instructions.
    #[cold]
    fn refuse() -> bool {
        false
    }
    if pointer.is_null() {
        return refuse();
    }
    if !pointer.is_aligned() {
        return refuse();
    }
    true
}

/// Refuses a pointer that is null or misaligned.
#[inline(always)]
pub fn check_pointer<T>(pointer: *const T, complaint: &'static str) -> Result<()> {
    is_usable(pointer).then_some(()).ok_or_else(|| invalid(complaint))
}

/// The object that C passed, as the kernel's type `T` of the same layout.
///
/// # Safety
///
/// The pointer is null, misaligned, or valid for `'a`.
#[inline(always)]
pub unsafe fn object<'a, C, T>(pointer: *const C, complaint: &'static str) -> Result<&'a T> {
    const { assert!(size_of::<C>() == size_of::<T>()) };
    // SAFETY: by the caller's promise.
    is_usable(pointer.cast::<T>())
        .then(|| unsafe { &*pointer.cast() })
        .ok_or_else(|| invalid(complaint))
}

/// An array that C passed, which may be null if it is empty.
///
/// # Safety
///
/// The pointer is null, misaligned, or valid for `length` items and for `'a`.
pub unsafe fn array<'a, T>(pointer: *const T, length: usize) -> Result<&'a [T]> {
    match length {
        0 => Ok(&[]),
        _ if !is_usable(pointer) => Err(invalid("the list is null or misaligned")),
        _ if length > isize::MAX as usize / size_of::<T>() => {
            Err(invalid("the list is longer than memory"))
        }
        // SAFETY: by the caller's promise.
        _ => Ok(unsafe { std::slice::from_raw_parts(pointer, length) }),
    }
}

/// Attributes that C passed, or none for the defaults.
///
/// # Safety
///
/// As for [`object`].
pub unsafe fn attributes<'a, T>(
    pointer: *const T,
    reserved: fn(&T) -> &[u64],
) -> Result<Option<&'a T>> {
    if pointer.is_null() {
        return Ok(None);
    }
    // SAFETY: by the caller's promise.
    let attributes: &T = unsafe { object(pointer, "the attributes are misaligned") }?;
    if reserved(attributes).iter().any(|&word| word != 0) {
        return Err(invalid("the attributes' reserved words are not zero"));
    }
    Ok(Some(attributes))
}

/// A string that C passed, or none for null.
///
/// # Safety
///
/// The pointer is null, or to a string that ends in NUL and is valid for `'a`.
pub unsafe fn text<'a>(pointer: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: by the caller's promise.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_bytes())
}

#[inline]
pub fn deadline(timeout: i64) -> Result<Deadline> {
    match u64::try_from(timeout) {
        Ok(nanoseconds) => Ok(Deadline::after(Duration::from_nanos(nanoseconds))),
        Err(_) if timeout == i64::from(UDG_FOREVER) => Ok(Deadline::Never),
        Err(_) => Err(invalid("the timeout is negative, and not UDG_FOREVER")),
    }
}

pub fn queue(queue: udg_queue) -> Result<Queue> {
    match queue {
        UDG_QUEUE_ANY => Ok(Queue::Any),
        UDG_QUEUE_FIFO => Ok(Queue::Fifo),
        UDG_QUEUE_PRIORITY => Ok(Queue::Priority),
        UDG_QUEUE_RANDOM => Ok(Queue::Random),
        _ => Err(invalid("the queue is none of the UDG_QUEUE_ constants")),
    }
}
