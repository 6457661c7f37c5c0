//! Whether another process has the page that an address lies in.

use super::file::uncancellable;
use super::path::PooledPath;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const PRESENT: u64 = 1 << 63;
const FILE_OR_SHARED: u64 = 1 << 61;
const MAPPED_ONCE: u64 = 1 << 56;

/// Some pages that were found to be private. One may have been mapped anew since.
static PRIVATE: [AtomicUsize; 512] = [const { AtomicUsize::new(0) }; 512];

fn page_of(address: usize) -> usize {
    // SAFETY: the call takes no pointer.
    address / unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }.max(1)
}

/// The page has just been written. It takes a few microseconds, and in doubt is false.
pub fn is_shared(address: usize) -> bool {
    let page = page_of(address);
    let read = || {
        let map = PooledPath::new("/proc/self/pagemap").ok()?.open(libc::O_RDONLY, 0).ok()?;
        let mut entry = [0; 8];
        map.read_exact_at(&mut entry, page as u64 * 8).ok().map(|()| u64::from_ne_bytes(entry))
    };
    let entry = uncancellable(read).unwrap_or(0);
    PRIVATE[page % PRIVATE.len()]
        .store(if entry & FILE_OR_SHARED == 0 { page } else { 0 }, Relaxed);
    entry & (PRESENT | FILE_OR_SHARED | MAPPED_ONCE) == PRESENT | FILE_OR_SHARED
}

/// The same, but a page that was private when last asked about is taken to be so still.
pub fn is_likely_shared(address: usize) -> bool {
    let page = page_of(address);
    PRIVATE[page % PRIVATE.len()].load(Relaxed) != page && is_shared(address)
}
