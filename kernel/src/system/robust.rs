//! Linux's word that a thread has ended, which needs no descriptor and no process id.
//!
//! A thread locks a robust mutex and never unlocks it. Linux marks that mutex when the thread ends
//! in any way, and wakes one sleeper on it. It also wakes one sleeper on the word that the thread's
//! robust list calls *pending*, if that word is 0. All threads of a kernel name the same word there,
//! its *bell*, so one futex tells of any of their deaths.

use super::atomic::Word;
use super::clock::{Deadline, timespec};
use super::identity::{self, ROBUST_LIST};
use super::{keeping_errno, sanitizer};
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

const OWNER_DIED: u32 = 1 << 30;
const WAITERS: u32 = 1 << 31;

/// Linux's `robust_list_head`.
#[repr(C)]
struct List {
    first: AtomicUsize,
    entry_to_word: isize,
    pending: AtomicUsize,
}

impl List {
    #[inline]
    fn known() -> Option<&'static Self> {
        let address = identity::get::<ROBUST_LIST>() as usize;
        // SAFETY: it is null or this thread's, which lasts as long as the thread.
        unsafe { ptr::with_exposed_provenance::<Self>(address).as_ref() }
    }

    /// None under an emulator or in a sandbox that has no robust lists.
    fn learn() -> Option<&'static Self> {
        let (mut address, mut length) = (0usize, 0usize);
        // SAFETY: the call writes a pointer and a size, or nothing.
        unsafe { libc::syscall(libc::SYS_get_robust_list, 0, &mut address, &mut length) };
        identity::set::<ROBUST_LIST>(address as u64);
        Self::known()
    }

    #[inline]
    fn entry_for(&self, bell: &Word) -> usize {
        ptr::from_ref(bell).addr().wrapping_sub(self.entry_to_word.cast_unsigned())
    }
}

/// Has the calling thread's death ring the bell, which stays 0. Each use of a robust mutex by the
/// program undoes this.
#[inline]
pub fn ring_at_death(bell: &Word) {
    // A signal handler may have interrupted such a use.
    if let Some(list) = List::known().filter(|list| list.pending.load(Relaxed) == 0) {
        list.pending.store(list.entry_for(bell), Relaxed);
    }
}

/// For a thread that leaves nothing to clear up.
pub fn end_quietly(bell: &Word) {
    List::known().inspect(|list| {
        let _ = list.pending.compare_exchange(list.entry_for(bell), 0, Relaxed, Relaxed);
    });
}

/// Room for glibc's mutex, which starts with its futex.
#[repr(C)]
pub struct RobustMutex([Word; 6]);

impl RobustMutex {
    #[inline]
    fn futex(&self) -> &AtomicU32 {
        // SAFETY: the words are larger and more aligned, and are used in no other way.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    /// Makes it anew, and locks it for as long as the calling thread lives. False if Linux will not
    /// mark it.
    ///
    /// # Safety
    ///
    /// No live thread has it, and it stays mapped until this one ends.
    pub unsafe fn hold(&self, bell: &Word) -> bool {
        const FITS: bool = size_of::<libc::pthread_mutex_t>() <= size_of::<RobustMutex>();
        let is_idle = |list: &List| [0, list.entry_for(bell)].contains(&list.pending.load(Relaxed));
        self.clear();
        // SAFETY: the attributes are made before use, and the rest is the caller's promise.
        let is_held = keeping_errno(|| unsafe {
            let (mutex, mut kind) = (ptr::from_ref(self).cast_mut().cast(), std::mem::zeroed());
            cfg!(target_env = "gnu")
                && FITS
                // ThreadSanitizer would take the next thread's use of it for a double lock.
                && !sanitizer::is_present()
                && List::learn().is_some_and(is_idle)
                && libc::pthread_mutexattr_init(&mut kind) == 0
                && libc::pthread_mutexattr_setrobust(&mut kind, libc::PTHREAD_MUTEX_ROBUST) == 0
                && libc::pthread_mutexattr_setpshared(&mut kind, libc::PTHREAD_PROCESS_SHARED) == 0
                && libc::pthread_mutex_init(mutex, &kind) == 0
                && libc::pthread_mutex_trylock(mutex) == 0
        });
        if is_held {
            self.futex().fetch_or(WAITERS, Relaxed);
            ring_at_death(bell);
        }
        is_held
    }

    /// Forgets its last thread.
    pub fn clear(&self) {
        self.futex().store(0, Relaxed);
    }

    /// Whether its thread has ended. Linux misses one that calls `exec` and is not the main thread.
    #[inline]
    pub fn is_marked(&self) -> bool {
        self.futex().load(Acquire) & OWNER_DIED != 0
    }
}

/// Linux's `futex_waitv`, for a word of 32 bits that processes share.
#[repr(C)]
#[derive(Clone, Copy)]
struct Awaited {
    value: u64,
    address: u64,
    flags: u32,
    reserved: u32,
}

impl Awaited {
    fn new(futex: *const u32, value: u32) -> Self {
        const SIZE_32: u32 = 2;
        Self { value: value.into(), address: futex.addr() as u64, flags: SIZE_32, reserved: 0 }
    }

    fn low_half(word: &Word, value: u32) -> Self {
        let big_endian = cfg!(target_endian = "big").into();
        Self::new(ptr::from_ref(word).cast::<u32>().wrapping_add(big_endian), value)
    }
}

static LACKS_WAITV: AtomicBool = AtomicBool::new(false);

/// False once Linux has refused to sleep on several words, as it does before 5.16.
pub fn can_listen() -> bool {
    !LACKS_WAITV.load(Relaxed)
}

/// As `futex::wait` on a shared word, but the bell and the end of `watched`'s thread wake it too. It
/// says whether the bell rang, and is none if it [cannot listen](can_listen).
pub fn listen(
    (word, expected): (&Word, u32),
    watched: Option<&RobustMutex>,
    bell: &Word,
    deadline: Deadline,
) -> Option<bool> {
    const SYS_FUTEX_WAITV: libc::c_long = 449;
    can_listen().then_some(())?;
    let until = match sanitizer::slice(deadline) {
        Deadline::Now => return Some(false),
        Deadline::At(time) => &timespec(time),
        Deadline::Never => ptr::null(),
    };
    // Of several words that were woken, Linux names the last.
    let (mut all, mut count) = ([Awaited::low_half(bell, 0); 3], 2u32);
    all[0] = Awaited::low_half(word, expected);
    if let Some(futex) = watched.map(RobustMutex::futex) {
        all[1] = Awaited::new(futex.as_ptr(), futex.load(Relaxed) & !OWNER_DIED);
        count += 1;
    }
    keeping_errno(|| {
        // SAFETY: Linux only reads the list, the words and the time.
        let woken = unsafe {
            libc::syscall(SYS_FUTEX_WAITV, all.as_ptr(), count, 0, until, libc::CLOCK_MONOTONIC)
        };
        match std::io::Error::last_os_error().raw_os_error().filter(|_| woken < 0) {
            None => Some(woken as u32 == count - 1),
            Some(libc::EAGAIN | libc::EINTR | libc::ETIMEDOUT | libc::ENOMEM) => Some(false),
            Some(_) => {
                LACKS_WAITV.store(true, Relaxed);
                None
            }
        }
    })
}
