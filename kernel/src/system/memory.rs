//! The mapping that holds a kernel. Its addresses are reserved at once, and memory is put behind
//! them as the kernel grows, so that running out is an error and not a fault.

use super::atomic::Word;
use super::file::{self, KernelFile};
use super::keeping_errno;
use std::io;
use std::ops::Range;
use std::ptr::{self, NonNull};

pub struct Mapping {
    words: NonNull<[Word]>,
    file: Option<KernelFile>,
}

// SAFETY: the mapping is only ever seen as atomic words.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

fn map(words: usize, access: i32, flags: i32, descriptor: i32) -> io::Result<NonNull<[Word]>> {
    let (bytes, flags) = (words * size_of::<Word>(), flags | libc::MAP_NORESERVE);
    // SAFETY: a new mapping at an address of Linux's choosing disturbs nothing.
    let base = unsafe { libc::mmap(ptr::null_mut(), bytes, access, flags, descriptor, 0) };
    let base = NonNull::new(base).filter(|base| base.as_ptr() != libc::MAP_FAILED);
    let base = base.ok_or_else(io::Error::last_os_error)?;
    // SAFETY: advice on our own mapping. Without it, one task could cost a whole huge page.
    unsafe { libc::madvise(base.as_ptr(), bytes, libc::MADV_NOHUGEPAGE) };
    Ok(NonNull::slice_from_raw_parts(base.cast(), words))
}

/// The words of address space that the whole process may have.
pub fn address_space() -> usize {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing.
    keeping_errno(|| unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) });
    usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX) / size_of::<Word>()
}

impl Mapping {
    /// Reserves zeroed words that only this process sees.
    pub fn private(words: usize) -> io::Result<Self> {
        Ok(Self {
            words: map(words, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1)?,
            file: None,
        })
    }

    /// Maps a file that may grow to `words`.
    pub fn shared(words: usize, file: KernelFile) -> io::Result<Self> {
        Ok(Self {
            words: map(words, READ_WRITE, libc::MAP_SHARED, file.descriptor()?)?,
            file: Some(file),
        })
    }

    /// All the words. Only those that were provided may be touched.
    #[inline]
    pub fn words(&self) -> &[Word] {
        // SAFETY: the addresses are ours until `drop`, and any bits are a valid word.
        unsafe { self.words.as_ref() }
    }

    /// The file through which other processes map the same memory.
    #[inline]
    pub fn file(&self) -> Option<&KernelFile> {
        self.file.as_ref()
    }

    /// Puts memory behind a range of words that starts on a page.
    pub fn provide(&self, words: Range<usize>) -> io::Result<()> {
        if let Some(kernel_file) = &self.file {
            let bytes = words.start * size_of::<Word>()..words.end * size_of::<Word>();
            return file::uncancellable(|| file::allocate(kernel_file.descriptor()?, bytes));
        }
        let words = &self.words()[words];
        keeping_errno(|| {
            // SAFETY: the range lies in our own mapping.
            match unsafe {
                libc::mprotect(words.as_ptr().cast_mut().cast(), size_of_val(words), READ_WRITE)
            } {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            }
        })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: every reference into the mapping borrows from `self`.
        unsafe { libc::munmap(self.words.as_ptr().cast(), size_of_val(self.words())) };
    }
}
