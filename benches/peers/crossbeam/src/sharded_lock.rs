//! `ShardedLock` behind C calls. Only its guard can unlock it, so the guard waits in a thread-local
//! between the two calls, and a thread holds one lock at a time. A Rust caller would be spared
//! those two accesses.

use std::cell::Cell;
use std::mem::{ManuallyDrop, MaybeUninit};

use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};

/// With nothing to drop, a thread-local needs no check that its destructor is registered.
type Slot<Guard> = Cell<Option<ManuallyDrop<Guard>>>;

thread_local! {
    static READING: Slot<ShardedLockReadGuard<'static, ()>> = const { Cell::new(None) };
    static WRITING: Slot<ShardedLockWriteGuard<'static, ()>> = const { Cell::new(None) };
}

/// Makes an unlocked lock in `place`, which lasts as long as the process.
#[unsafe(no_mangle)]
pub extern "C" fn sharded_init(place: &mut MaybeUninit<ShardedLock<()>>) {
    place.write(ShardedLock::new(()));
}

/// Locks every shard for writing.
#[unsafe(no_mangle)]
pub extern "C" fn sharded_write_lock(lock: &'static ShardedLock<()>) {
    WRITING.set(Some(ManuallyDrop::new(lock.write().unwrap())));
}

/// Ends the calling thread's write.
#[unsafe(no_mangle)]
pub extern "C" fn sharded_write_unlock(_lock: &ShardedLock<()>) {
    drop(WRITING.take().map(ManuallyDrop::into_inner));
}

/// Locks the calling thread's shard for reading.
#[unsafe(no_mangle)]
pub extern "C" fn sharded_read_lock(lock: &'static ShardedLock<()>) {
    READING.set(Some(ManuallyDrop::new(lock.read().unwrap())));
}

/// Ends the calling thread's read.
#[unsafe(no_mangle)]
pub extern "C" fn sharded_read_unlock(_lock: &ShardedLock<()>) {
    drop(READING.take().map(ManuallyDrop::into_inner));
}
