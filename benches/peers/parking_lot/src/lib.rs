//! parking_lot's locks behind C calls. Its fast paths inline into the exported functions, so the
//! race pays one call for each, as it does for every other lock.

use std::mem::{MaybeUninit, forget};

use parking_lot::lock_api::GuardNoSend;
use parking_lot::{Condvar, Mutex, RwLock};

/// Makes an unlocked mutex in `place`.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_mutex_init(place: &mut MaybeUninit<Mutex<()>>) {
    place.write(Mutex::new(()));
}

/// Locks the mutex.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_mutex_lock(mutex: &Mutex<()>) {
    forget(mutex.lock());
}

/// Unlocks the mutex.
///
/// # Safety
/// The calling thread holds it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn parking_lot_mutex_unlock(mutex: &Mutex<()>) {
    // SAFETY: the caller holds the mutex, and its guard was forgotten.
    unsafe { mutex.force_unlock(GuardNoSend::new()) }
}

/// Makes a condition variable in `place`.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_cond_init(place: &mut MaybeUninit<Condvar>) {
    place.write(Condvar::new());
}

/// Releases the mutex, waits for a signal, and locks the mutex again.
///
/// # Safety
/// The calling thread holds the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn parking_lot_cond_wait(cond: &Condvar, mutex: &Mutex<()>) {
    // SAFETY: the caller holds the mutex, and its guard was forgotten.
    let mut guard = unsafe { mutex.make_guard_unchecked(GuardNoSend::new()) };
    cond.wait(&mut guard);
    forget(guard);
}

/// Wakes one waiter.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_cond_signal(cond: &Condvar) {
    cond.notify_one();
}

/// Wakes every waiter.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_cond_broadcast(cond: &Condvar) {
    cond.notify_all();
}

/// Makes an unlocked reader-writer lock in `place`.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_rwlock_init(place: &mut MaybeUninit<RwLock<()>>) {
    place.write(RwLock::new(()));
}

/// Locks for writing.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_write_lock(lock: &RwLock<()>) {
    forget(lock.write());
}

/// Ends a write.
///
/// # Safety
/// The calling thread holds the lock for writing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn parking_lot_write_unlock(lock: &RwLock<()>) {
    // SAFETY: the caller holds the write lock, and its guard was forgotten.
    unsafe { lock.force_unlock_write(GuardNoSend::new()) }
}

/// Locks for reading.
#[unsafe(no_mangle)]
pub extern "C" fn parking_lot_read_lock(lock: &RwLock<()>) {
    forget(lock.read());
}

/// Ends a read.
///
/// # Safety
/// The calling thread holds the lock for reading.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn parking_lot_read_unlock(lock: &RwLock<()>) {
    // SAFETY: the caller holds a read lock, and its guard was forgotten.
    unsafe { lock.force_unlock_read(GuardNoSend::new()) }
}
