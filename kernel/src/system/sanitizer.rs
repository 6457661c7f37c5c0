//! A sanitizer's runtime, in a program that was linked with one. ThreadSanitizer cannot see the
//! atomics of code that it did not compile, so it is told what each call orders. Without a runtime,
//! all of this does nothing.

use super::clock::{Deadline, MILLISECOND, Nanos};
use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::mem::ManuallyDrop;

type Edge = unsafe extern "C" fn(Clock);
type Switch = unsafe extern "C" fn(file: *const c_char, line: c_int);

/// Null where the program has no such function.
#[repr(C)]
struct EntryPoints {
    acquire: Option<Edge>,
    release: Option<Edge>,
    ignore: Option<Switch>,
    heed: Option<Switch>,
    /// AddressSanitizer's.
    unpoison: Option<unsafe extern "C" fn(start: usize, bytes: usize)>,
}

/// Stable Rust has weak references only in assembly. Unlike a lookup by name, they need no
/// constructor, and make the linker export a runtime that lies in the program itself.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod linked {
    /// Lends its mangled name to the table, so that two versions of this crate do not collide.
    static ANCHOR: u8 = 0;

    std::arch::global_asm!(
        ".weak __tsan_acquire, __tsan_release, AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
        ".weak __asan_unpoison_memory_region",
        ".pushsection .data.rel.ro.udegi,\"aw\"",
        ".balign 8",
        ".globl {anchor}_table",
        ".hidden {anchor}_table",
        "{anchor}_table:",
        ".quad __tsan_acquire, __tsan_release, AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
        ".quad __asan_unpoison_memory_region",
        ".popsection",
        anchor = sym ANCHOR,
    );

    #[inline(always)]
    pub(super) fn entry_points() -> &'static super::EntryPoints {
        let table: *const super::EntryPoints;
        // SAFETY: takes the address of the table above, which is constant once it is loaded.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!(
                "lea {table}, [rip + {anchor}_table]",
                table = out(reg) table,
                anchor = sym ANCHOR,
                options(nostack, preserves_flags, nomem, pure),
            );
            #[cfg(target_arch = "aarch64")]
            std::arch::asm!(
                "adrp {table}, {anchor}_table",
                "add {table}, {table}, :lo12:{anchor}_table",
                table = out(reg) table,
                anchor = sym ANCHOR,
                options(nostack, preserves_flags, nomem, pure),
            );
            &*table
        }
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod linked {
    pub(super) fn entry_points() -> &'static super::EntryPoints {
        &super::EntryPoints {
            acquire: None,
            release: None,
            ignore: None,
            heed: None,
            unpoison: None,
        }
    }
}

use linked::entry_points;

/// Whether the program has ThreadSanitizer.
#[inline(always)]
pub fn is_present() -> bool {
    entry_points().acquire.is_some()
}

/// What a thread did before it released a clock happens before what another does after acquiring
/// it. The runtime names a clock by an address, which it never follows, and forgets it when that
/// memory is freed. The program's own atomics at the address use the same clock.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Clock(usize);

impl Clock {
    /// The object's clock.
    #[inline(always)]
    pub fn of<T>(object: &T) -> Self {
        Self::at(object)
    }

    /// The clock of the object at an address.
    #[inline(always)]
    pub fn at<T>(object: *const T) -> Self {
        Self(object.addr())
    }

    /// Another clock of the same object, which must be longer than a byte.
    #[inline(always)]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// What this thread does next comes after every release so far.
    #[inline(always)]
    pub fn acquire(self) {
        // SAFETY: the runtime takes any address in the program's memory.
        entry_points().acquire.inspect(|acquire| unsafe { acquire(self) });
    }

    /// Adds what this thread has done so far.
    #[inline(always)]
    pub fn release(self) {
        // SAFETY: as above.
        entry_points().release.inspect(|release| unsafe { release(self) });
    }
}

#[inline(always)]
fn flip(switch: Option<Switch>) {
    if is_present() {
        // SAFETY: the runtime only notes the place.
        switch.inspect(|switch| unsafe { switch(c"udegi".as_ptr(), 0) });
    }
}

/// While it lives, the runtime ignores this thread's reads and writes. It intercepts the library's
/// `malloc`, `free` and `memcpy`, and would take them for races.
pub struct Unseen(());

impl Unseen {
    /// They may be nested.
    #[inline(always)]
    pub fn begin() -> Self {
        flip(entry_points().ignore);
        Self(())
    }
}

impl Drop for Unseen {
    #[inline(always)]
    fn drop(&mut self) {
        flip(entry_points().heed);
    }
}

/// Runs the library's own code, [`Unseen`].
#[inline(always)]
pub fn unseen<T>(own: impl FnOnce() -> T) -> T {
    let _unseen = Unseen::begin();
    own()
}

/// Runs the program's code, which must return, on a thread that is [`Unseen`].
#[inline(always)]
pub fn seen<T>(callback: impl FnOnce() -> T) -> T {
    flip(entry_points().heed);
    let result = callback();
    flip(entry_points().ignore);
    result
}

/// The runtime puts off a signal's handler until the thread next calls libc, which one asleep in a
/// raw system call never does. So such a sleep is cut into slices, and reads the clock in between.
#[inline]
pub fn slice(deadline: Deadline) -> Deadline {
    const SLICE: Nanos = 50 * MILLISECOND;
    if is_present() { deadline.within(SLICE) } else { deadline }
}

/// For a hook that runs at a thread's end. Cancellation leaves AddressSanitizer's marks on the stack,
/// and it would take the hook's next `memcpy` for an overflow.
pub fn reclaim_stack() {
    /// Several times what a hook uses, and less than the smallest stack.
    const BELOW: usize = 8 << 10;
    /// The hook's own frame.
    const ABOVE: usize = 1 << 10;
    let marker = 0u64;
    let here = (&raw const marker).addr();
    // SAFETY: it changes only the runtime's notes on this thread's stack.
    entry_points().unpoison.inspect(|unpoison| unsafe { unpoison(here - BELOW, BELOW + ABOVE) });
}

thread_local! {
    static HELD: ManuallyDrop<Cell<Vec<(Clock, Clock)>>> =
        const { ManuallyDrop::new(Cell::new(Vec::new())) };
}

/// For each lock that the thread holds: the lock, and the clock that giving it up releases.
pub fn with_held<T>(action: impl FnOnce(&mut Vec<(Clock, Clock)>) -> T) -> T {
    HELD.with(|cell| {
        let mut held = cell.take();
        let result = action(&mut held);
        cell.set(held);
        result
    })
}

/// For a task that ends: the locks that it holds are about to pass on.
pub fn release_held() {
    if is_present() {
        with_held(std::mem::take).into_iter().for_each(|(_, clock)| clock.release());
    }
}
