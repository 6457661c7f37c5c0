//! The software mutexes on their own.

use crate::boundary::{call, check_pointer, invalid, is_usable, object, text};
use crate::tsan::Clock;
use kernel::Result;
use kernel::raw::RawSoftMutex;
use std::ffi::{c_char, c_int};

/// A software mutex for participants 0..n-1. One thread at a time acts as each participant.
pub struct udg_softmutex(RawSoftMutex);

unsafe fn mutex_at<'a>(mutex: *const udg_softmutex) -> Result<&'a RawSoftMutex> {
    // SAFETY: the caller passes null or a mutex.
    let mutex: &udg_softmutex =
        unsafe { object(mutex, "the software mutex is null or misaligned") }?;
    Ok(&mutex.0)
}

/// The algorithm is "alternation", "dekker", "peterson", "dijkstra", "knuth", "eisenberg-mcguire",
/// "bakery", "saito" or "test-and-set", in any letter case. n is 1 to 65,536.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_softmutex_new(
    algorithm: *const c_char,
    n: u32,
    out: *mut *mut udg_softmutex,
) -> c_int {
    call(|| {
        check_pointer(out, "the place for the software mutex is null or misaligned")?;
        // SAFETY: the caller passes null or a string.
        let name = unsafe { text(algorithm) }.ok_or_else(|| invalid("the algorithm is null"))?;
        let mutex = Box::new(udg_softmutex(RawSoftMutex::new(name, n as usize)?));
        // SAFETY: `out` is not null, so the caller has made it valid for writing.
        unsafe { out.write(Box::into_raw(mutex)) };
        Ok(())
    })
}

/// Waits until the participant is the one inside. EDEADLK if it is inside already, and EBUSY if
/// another thread is waiting under its number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_softmutex_enter(mutex: *mut udg_softmutex, participant: u32) -> c_int {
    call(|| {
        // SAFETY: the caller passes null or a mutex.
        let mutex = unsafe { mutex_at(mutex) }?;
        mutex.enter(participant as usize).inspect(|()| Clock::of(mutex).acquire())
    })
}

/// EPERM if the participant is not inside.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_softmutex_leave(mutex: *mut udg_softmutex, participant: u32) -> c_int {
    call(|| {
        // SAFETY: the caller passes null or a mutex.
        let mutex = unsafe { mutex_at(mutex) }?;
        Clock::of(mutex).release();
        mutex.leave(participant as usize)
    })
}

/// Every call on the mutex must have returned, udg_softmutex_leave too. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_softmutex_free(mutex: *mut udg_softmutex) {
    if is_usable(mutex) {
        // SAFETY: it came from `udg_softmutex_new`, and the caller has finished with it.
        drop(unsafe { Box::from_raw(mutex) });
    }
}
