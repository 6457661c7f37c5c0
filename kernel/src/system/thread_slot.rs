//! A value for each thread, without the allocator or a destructor. Nothing runs when a thread ends:
//! now and then a thread that needs a slot frees those whose owners Linux says have ended.

use super::pool::{self, Boxed, OutOfMemory, Pool};
use super::process_stamp::ProcessStamp;
use super::thread;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

/// A sweep comes after as many new slots as the last one kept, and this many more. So a new slot
/// pays for O(1) looks, and there are about twice as many slots as live owners at the most.
const SLACK: usize = 32;

pub struct Slot<T> {
    process: ProcessStamp,
    thread: u32,
    next: AtomicPtr<Self>,
    in_use: AtomicBool,
    value: UnsafeCell<T>,
}

impl<T> Slot<T> {
    /// None in a signal handler that has interrupted another use.
    pub fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> Option<R> {
        if self.in_use.swap(true, Acquire) {
            return None;
        }
        // SAFETY: this call has set `in_use`.
        let result = action(unsafe { &mut *self.value.get() });
        self.in_use.store(false, Release);
        Some(result)
    }
}

/// The slots that may have to be freed. They are pushed one by one, but only taken all at once.
pub struct Slots<T> {
    newest: AtomicPtr<Slot<T>>,
    until_sweep: AtomicUsize,
    values: PhantomData<fn() -> T>,
}

impl<T: Default + Send> Slots<T> {
    pub const fn new() -> Self {
        let newest = AtomicPtr::new(ptr::null_mut());
        Self { newest, until_sweep: AtomicUsize::new(SLACK), values: PhantomData }
    }

    /// A new slot, which is valid until the calling thread ends, in its forked children too.
    pub fn claim(&self) -> Result<NonNull<Slot<T>>, OutOfMemory> {
        let count_down = |left: usize| Some(left.checked_sub(1).unwrap_or(SLACK));
        let process = ProcessStamp::verified();
        if self.until_sweep.fetch_update(Relaxed, Relaxed, count_down) == Ok(0) {
            self.sweep(process);
        }
        // SAFETY: the call has no arguments. `thread::id` is the parent's early in a forked child.
        let thread = unsafe { libc::syscall(libc::SYS_gettid) } as u32;
        let (next, in_use, value) = Default::default();
        let slot = pool::boxed(Slot { process, thread, next, in_use, value })?;
        let slot = NonNull::from(Boxed::leak(slot));
        self.push(slot);
        Ok(slot)
    }

    fn push(&self, slot: NonNull<Slot<T>>) {
        let _ = self.newest.fetch_update(Release, Relaxed, |next| {
            // SAFETY: a slot that is not on the list is not freed.
            unsafe { slot.as_ref() }.next.store(next, Relaxed);
            Some(slot.as_ptr())
        });
    }

    fn sweep(&self, process: ProcessStamp) {
        // Acquire pairs with the Release in `push`.
        let (mut next, mut kept) = (self.newest.swap(ptr::null_mut(), Acquire), 0);
        while let Some(place) = NonNull::new(next) {
            // SAFETY: only this call can free the slots that it has taken.
            let slot = unsafe { place.as_ref() };
            next = slot.next.load(Relaxed);
            if slot.process != process {
                // An ancestor's are never freed: one is the forking thread's, under its old number.
            } else if !thread::has_ended(slot.thread) {
                self.push(place);
                kept += 1;
            } else if slot.with(|_| ()).is_some() {
                // SAFETY: its owner is gone and left it whole, and `with` has seen its last change.
                drop(unsafe { Boxed::from_raw_in(place.as_ptr(), Pool) });
            }
        }
        self.until_sweep.fetch_add(kept, Relaxed);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::{AtomicUsize, Relaxed, SLACK, Slots};

    static ALIVE: AtomicUsize = AtomicUsize::new(0);

    struct Counted(usize);

    impl Default for Counted {
        fn default() -> Self {
            Self(ALIVE.fetch_add(1, Relaxed))
        }
    }

    impl Drop for Counted {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, Relaxed);
        }
    }

    #[test]
    fn only_the_slots_of_ended_threads_are_freed() {
        let slots = Slots::<Counted>::new();
        // SAFETY: this thread outlives the reference.
        let mine = unsafe { slots.claim().unwrap().as_ref() };
        mine.with(|value| value.0 = usize::MAX);
        for _ in 0..20 * SLACK {
            std::thread::scope(|scope| scope.spawn(|| slots.claim().is_ok()).join().unwrap());
            assert!(ALIVE.load(Relaxed) < 4 * SLACK);
        }
        assert_eq!(mine.with(|value| (value.0, mine.with(|_| ()))), Some((usize::MAX, None)));
    }
}
