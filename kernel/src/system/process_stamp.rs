//! Telling this process from those that it was forked from, without a fork handler.
//!
//! The stamp is kept in a page that Linux wipes in a child, so reading it needs no system call.
//! Where there is no such page, each reading asks for the process id.

use super::keeping_errno;
use super::pages::Pages;
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32};

/// A process id, and above it a count that tells apart a child with the same id: the first process
/// of a new namespace, or one that has been given a dead ancestor's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProcessStamp(u32);

/// Linux's `PID_MAX_LIMIT`.
const ID_BITS: u32 = 22;

/// Where the stamp is kept: null at first, and then for good the page or `NEVER_WIPED`.
static HOME: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::null_mut());
static NEVER_WIPED: AtomicU32 = AtomicU32::new(0);
/// How many stamps this process and its ancestors have made.
static MADE: AtomicU32 = AtomicU32::new(0);

#[inline]
fn home() -> Option<&'static AtomicU32> {
    // SAFETY: what has been published is never unmapped. Acquire pairs with `choose_home`.
    unsafe { HOME.load(Acquire).as_ref() }
}

fn choose_home() -> &'static AtomicU32 {
    const BYTES: usize = size_of::<AtomicU32>();
    let page = Pages::zeroed(BYTES).ok().filter(|page| {
        let start = page.start().as_ptr().cast();
        // SAFETY: advice on our own mapping.
        keeping_errno(|| unsafe { libc::madvise(start, BYTES, libc::MADV_WIPEONFORK) }) == 0
    });
    let fallback = ptr::from_ref(&NEVER_WIPED).cast_mut();
    let mine = page.as_ref().map_or(fallback, |page| page.start().as_ptr().cast());
    let chosen = match HOME.compare_exchange(ptr::null_mut(), mine, AcqRel, Acquire) {
        Ok(_) => page.map_or(fallback, |page| page.keep().as_ptr().cast()),
        Err(theirs) => theirs,
    };
    // SAFETY: it is published, and so never unmapped.
    unsafe { &*chosen }
}

impl ProcessStamp {
    #[inline]
    pub fn current() -> Self {
        match home().filter(|&home| !ptr::eq(home, &NEVER_WIPED)).map(|home| home.load(Relaxed)) {
            Some(known @ 1..) => Self(known),
            _ => Self::verified(),
        }
    }

    /// Asks Linux. It is right even under an emulator that agrees to wipe the page and does not.
    #[cold]
    pub fn verified() -> Self {
        let (home, id) = (home().unwrap_or_else(choose_home), std::process::id());
        let mut known = home.load(Relaxed);
        while known == 0 || (known ^ id) << (u32::BITS - ID_BITS) != 0 {
            let new = id ^ MADE.fetch_add(1, Relaxed) << ID_BITS;
            let swapped = home.compare_exchange(known, new, Relaxed, Relaxed);
            known = swapped.map_or_else(|theirs| theirs, |_| new);
        }
        Self(known)
    }

    /// Makes [`current`](Self::current) right under such an emulator too.
    pub fn note_fork() {
        if home().is_some() {
            Self::verified();
        }
    }

    /// It is never 0.
    pub fn bits(self) -> u32 {
        self.0
    }
}
