//! The mapping that holds a kernel. Its addresses are reserved at once, and memory is put behind
//! them as the kernel grows, so that running out is an error and not a fault.

use super::atomic::Word;
use super::keeping_errno;
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};

pub struct Mapping {
    words: NonNull<[Word]>,
}

// SAFETY: the mapping is only ever seen as atomic words.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Reserves zeroed words that only this process sees.
    pub fn private(words: usize) -> io::Result<Self> {
        let bytes = words * size_of::<Word>();
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new mapping at an address of Linux's choosing disturbs nothing.
        let base = unsafe { libc::mmap(ptr::null_mut(), bytes, libc::PROT_NONE, flags, -1, 0) };
        let base = NonNull::new(base).filter(|base| base.as_ptr() != libc::MAP_FAILED);
        let base = base.ok_or_else(io::Error::last_os_error)?;
        // SAFETY: advice on our own mapping. Without it, one task could cost a whole huge page.
        unsafe { libc::madvise(base.as_ptr(), bytes, libc::MADV_NOHUGEPAGE) };
        Ok(Self { words: NonNull::slice_from_raw_parts(base.cast(), words) })
    }

    /// All the words. Only those that were provided may be touched.
    #[inline]
    pub fn words(&self) -> &[Word] {
        // SAFETY: the addresses are ours until `drop`, and any bits are a valid word.
        unsafe { self.words.as_ref() }
    }

    /// Whether other processes map the same memory.
    #[inline]
    pub fn is_shared(&self) -> bool {
        false
    }

    /// Puts memory behind a range of words that starts on a page.
    pub fn provide(&self, words: Range<usize>) -> io::Result<()> {
        let words = &self.words()[words];
        let (start, access) =
            (words.as_ptr().cast_mut().cast(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the range lies in our own mapping.
        keeping_errno(|| match unsafe { libc::mprotect(start, size_of_val(words), access) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: every reference into the mapping borrows from `self`.
        unsafe { libc::munmap(self.words.as_ptr().cast(), size_of_val(self.words())) };
    }
}
