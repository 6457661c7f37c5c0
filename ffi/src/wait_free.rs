//! The wait-free objects.

use crate::boundary::{call, check_pointer, invalid, is_usable, object};
use crate::tsan::{self, Clock};
use kernel::Result;
use kernel::wait_free::Name;
use kernel::wait_free::raw::{RawLattice, RawRenaming, RawSnapshot};
use std::ffi::c_int;

/// A wait-free atomic snapshot of one value for each of participants 0..n-1. On it, as on a
/// udg_lattice and a udg_renaming, a participant out of range is EINVAL, and one that is in another
/// call is EBUSY. A call that succeeds never waits, allocates or enters Linux, except new and free.
pub struct udg_snapshot(RawSnapshot);

/// A wait-free lattice agreement over bit sets. Each of participants 0..n-1 may call it once.
pub struct udg_lattice(RawLattice);

/// A wait-free, order-preserving renaming. Each of participants 0..n-1 may call it once.
pub struct udg_renaming(RawRenaming);

fn check_place<T>(place: *mut T) -> Result<()> {
    check_pointer(place, "the place for the result is null or misaligned")
}

/// Stores what `make` returns in `out`, which is null, misaligned, or valid for writing.
unsafe fn deliver<T>(out: *mut T, make: impl FnOnce() -> Result<T>) -> c_int {
    call(|| {
        check_place(out)?;
        let result = make()?;
        // SAFETY: by the caller's promise.
        unsafe { out.write(result) };
        Ok(())
    })
}

fn boxed<T>(object: T) -> *mut T {
    Box::into_raw(Box::new(object))
}

/// `object` is null, misaligned, or from `boxed` and no longer in use.
unsafe fn free<T>(object: *mut T) {
    if is_usable(object) {
        // SAFETY: by the caller's promise.
        drop(unsafe { Box::from_raw(object) });
    }
}

unsafe fn snapshot_at<'a>(snapshot: *const udg_snapshot) -> Result<&'a RawSnapshot> {
    // SAFETY: the caller passes null or a snapshot.
    let snapshot: &udg_snapshot =
        unsafe { object(snapshot, "the snapshot is null or misaligned") }?;
    Ok(&snapshot.0)
}

/// n is 1 to 64. This takes all the memory that the snapshot will ever use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_snapshot_new(n: u32, out: *mut *mut udg_snapshot) -> c_int {
    // SAFETY: the caller passes null or a place for a pointer.
    unsafe { deliver(out, || Ok(boxed(udg_snapshot(RawSnapshot::new(n as usize)?)))) }
}

/// Sets the participant's value. It costs as much as a scan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_snapshot_update(
    snapshot: *mut udg_snapshot,
    participant: u32,
    value: u64,
) -> c_int {
    call(|| {
        // SAFETY: the caller passes null or a snapshot.
        let snapshot = unsafe { snapshot_at(snapshot) }?;
        Clock::of(snapshot).release();
        snapshot.update(participant as usize, value)
    })
}

/// Fills values[0..n) with what they all were at one instant during the call. They start at 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_snapshot_scan(
    snapshot: *mut udg_snapshot,
    participant: u32,
    values: *mut u64,
) -> c_int {
    call(|| {
        // SAFETY: the caller passes null or a snapshot.
        let snapshot = unsafe { snapshot_at(snapshot) }?;
        check_place(values)?;
        snapshot.scan(participant as usize, |seen| {
            Clock::of(snapshot).acquire();
            // SAFETY: `values` is not null, so the caller has given it room for n values.
            unsafe { values.copy_from_nonoverlapping(seen.as_ptr(), seen.len()) }
        })
    })
}

/// Every call on the snapshot must have returned. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_snapshot_free(snapshot: *mut udg_snapshot) {
    // SAFETY: the caller passes null, or a snapshot that it has finished with.
    unsafe { free(snapshot) }
}

/// n is 1 to 64. Each bit set is an array of `words` words, 1 to 1,024.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_lattice_new(
    n: u32,
    words: usize,
    out: *mut *mut udg_lattice,
) -> c_int {
    // SAFETY: the caller passes null or a place for a pointer.
    unsafe { deliver(out, || Ok(boxed(udg_lattice(RawLattice::new(n as usize, words)?)))) }
}

/// Takes set[0..words) as the participant's input, and adds to it bits of other inputs. Of any two
/// participants' results, one contains the other. A second call by a participant is EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_lattice_agree(
    lattice: *mut udg_lattice,
    participant: u32,
    set: *mut u64,
) -> c_int {
    call(|| {
        // SAFETY: the caller passes null or a lattice agreement.
        let udg_lattice(lattice) =
            unsafe { object(lattice, "the lattice agreement is null or misaligned") }?;
        check_pointer(set, "the bit set is null or misaligned")?;
        // SAFETY: `set` is not null, so the caller has made it valid for this many words.
        let set = unsafe { std::slice::from_raw_parts_mut(set, lattice.words()) };
        tsan::in_turn(Clock::of(lattice), || lattice.agree(participant as usize, set))
    })
}

/// Every call on the lattice agreement must have returned. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_lattice_free(lattice: *mut udg_lattice) {
    // SAFETY: the caller passes null, or a lattice agreement that it has finished with.
    unsafe { free(lattice) }
}

/// n is 1 to 64.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_renaming_new(n: u32, out: *mut *mut udg_renaming) -> c_int {
    // SAFETY: the caller passes null or a place for a pointer.
    unsafe { deliver(out, || Ok(boxed(udg_renaming(RawRenaming::new(n as usize)?)))) }
}

/// Gives a name from 1 to 2^n - 1 that no other participant gets. A second call by a participant is
/// EINVAL. Order names with udg_renaming_compare, never with `<`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_renaming_rename(
    renaming: *mut udg_renaming,
    participant: u32,
    key: u64,
    name: *mut u64,
) -> c_int {
    let rename = || {
        // SAFETY: the caller passes null or a renaming.
        let udg_renaming(renaming) =
            unsafe { object(renaming, "the renaming is null or misaligned") }?;
        tsan::in_turn(Clock::of(renaming), || renaming.rename(participant as usize, key))
            .map(Name::number)
    };
    // SAFETY: the caller passes null or a place for a name.
    unsafe { deliver(name, rename) }
}

/// Sets *order to -1, 0 or 1 as name a is before, the same as or after name b. Names of one renaming
/// are in the order of their keys, and for equal keys of their participants. Names of several
/// renamings have no consistent order. 0 is no name, and is EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_renaming_compare(a: u64, b: u64, order: *mut c_int) -> c_int {
    let name = |number| Name::from_number(number).ok_or_else(|| invalid("0 is not a name"));
    // SAFETY: the caller passes null or a place for an int.
    unsafe { deliver(order, || Ok(name(a)?.compare(name(b)?) as c_int)) }
}

/// Every call on the renaming must have returned. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_renaming_free(renaming: *mut udg_renaming) {
    // SAFETY: the caller passes null, or a renaming that it has finished with.
    unsafe { free(renaming) }
}
