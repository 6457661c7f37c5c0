//! Paths in the pool, and the calls that take them. std's versions allocate for a long path, and
//! may ask the loader for `statx`. They change `errno`, and opening is a cancellation point.

use super::pool::{List, OutOfMemory};
use std::ffi::{CStr, OsStr, c_char};
use std::fs::File;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};
use std::{fmt, io, iter};

pub(super) fn checked(result: i32) -> io::Result<i32> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// What Linux says about a file.
pub struct Status {
    /// Its device and its inode.
    pub identity: (u64, u64),
    pub mode: u32,
    pub owner: u32,
    pub group: u32,
    pub length: u64,
    /// The bytes of disk that are behind it.
    pub on_disk: u64,
}

impl Status {
    pub fn of(file: &impl AsRawFd) -> io::Result<Self> {
        // SAFETY: `fstat` fills the struct when it succeeds.
        unsafe { Self::filled_by(|status| libc::fstat(file.as_raw_fd(), status)) }
    }

    /// # Safety
    ///
    /// `call` fills the struct unless its result is negative.
    #[allow(clippy::unnecessary_cast, reason = "the fields are narrower on some targets")]
    unsafe fn filled_by(call: impl FnOnce(*mut libc::stat) -> i32) -> io::Result<Self> {
        let mut status = MaybeUninit::uninit();
        checked(call(status.as_mut_ptr()))?;
        // SAFETY: by the caller's promise.
        let status = unsafe { status.assume_init_ref() };
        Ok(Self {
            identity: (status.st_dev as u64, status.st_ino as u64),
            mode: status.st_mode,
            owner: status.st_uid,
            group: status.st_gid,
            length: status.st_size as u64,
            on_disk: status.st_blocks as u64 * 512,
        })
    }

    pub fn is_dir(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFDIR
    }

    pub fn is_file(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFREG
    }

    pub fn is_symlink(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFLNK
    }
}

/// A path of any length. Its bytes always end in NUL.
pub struct PooledPath(List<u8>);

impl PooledPath {
    pub fn new(path: impl AsRef<Path>) -> Result<Self, OutOfMemory> {
        Self::concat(&[path.as_ref().as_os_str().as_bytes()])
    }

    /// The pieces, with nothing between them.
    pub fn concat(pieces: &[&[u8]]) -> Result<Self, OutOfMemory> {
        let mut bytes = List::new();
        bytes.reserve(pieces.iter().map(|piece| piece.len()).sum::<usize>() + 1)?;
        bytes.extend(pieces.iter().copied().flatten().copied().chain([0])).map(|()| Self(bytes))
    }

    /// Adds a name, after a slash if it needs one.
    pub fn push(&mut self, name: impl AsRef<OsStr>) -> Result<(), OutOfMemory> {
        let name = name.as_ref().as_bytes();
        self.0.reserve(name.len() + 1)?;
        self.0.pop();
        let slash = self.0.last().is_some_and(|&last| last != b'/').then_some(b'/');
        self.0.extend(slash.into_iter().chain(name.iter().copied()).chain([0]))
    }

    /// As `std::path::absolute`.
    pub fn absolute(&self) -> io::Result<Self> {
        let mut whole = match &self.0[..] {
            // POSIX lets exactly two slashes mean something else than one.
            [b'/', b'/', third, ..] if *third != b'/' => Self::new("//")?,
            [b'/', ..] => Self::new("/")?,
            _ => Self::working_directory()?,
        };
        for name in self.components() {
            if !matches!(name, Component::RootDir | Component::CurDir) {
                whole.push(name)?;
            }
        }
        if self.0.ends_with(b"/\0") {
            whole.push("")?;
        }
        Ok(whole)
    }

    /// libc's `getcwd` allocates when Linux's fails.
    fn working_directory() -> io::Result<Self> {
        let mut bytes = List::of(iter::repeat_n(0u8, libc::PATH_MAX as usize))?;
        // SAFETY: the bytes are valid for writing.
        let length = unsafe { libc::syscall(libc::SYS_getcwd, bytes.as_mut_ptr(), bytes.len()) };
        bytes.truncate(checked(length as i32)? as usize);
        match bytes.first() {
            Some(b'/') => Ok(Self(bytes)),
            // It lies outside the process's root.
            _ => Err(io::Error::from_raw_os_error(libc::ENOENT)),
        }
    }

    /// Refuses a path that a NUL would cut short.
    fn for_libc(&self) -> io::Result<*const c_char> {
        let path = CStr::from_bytes_with_nul(&self.0);
        path.map(CStr::as_ptr).map_err(|_| io::Error::from_raw_os_error(libc::EINVAL))
    }

    pub(super) fn open(&self, flags: i32, mode: u32) -> io::Result<File> {
        let (path, flags) = (self.for_libc()?, flags | libc::O_CLOEXEC | libc::O_LARGEFILE);
        loop {
            // SAFETY: the path ends in NUL.
            match checked(unsafe { libc::open(path, flags, mode) }) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // SAFETY: nothing else has the new descriptor.
                opened => return opened.map(|new| unsafe { File::from_raw_fd(new) }),
            }
        }
    }

    /// The status of what has this name, even if that is a symbolic link.
    pub fn status(&self) -> io::Result<Status> {
        let path = self.for_libc()?;
        // SAFETY: the path ends in NUL, and `lstat` fills the struct when it succeeds.
        unsafe { Status::filled_by(|status| libc::lstat(path, status)) }
    }

    /// The status of what it leads to.
    pub fn target_status(&self) -> io::Result<Status> {
        let path = self.for_libc()?;
        // SAFETY: the path ends in NUL, and `stat` fills the struct when it succeeds.
        unsafe { Status::filled_by(|status| libc::stat(path, status)) }
    }

    /// Linux's number for the mount that it leads into. None before Linux 5.8.
    pub fn mount(&self) -> Option<u64> {
        const MOUNT_ID: u32 = 0x1000;
        #[repr(C)]
        #[derive(Default)]
        struct Statx {
            mask: u32,
            before: [u64; 17],
            mount: u64,
            after: [u64; 13],
        }
        let (path, mut status) = (self.for_libc().ok()?, Statx::default());
        // SAFETY: the path ends in NUL, and the struct has the size of Linux's.
        unsafe { libc::syscall(libc::SYS_statx, libc::AT_FDCWD, path, 0, MOUNT_ID, &mut status) };
        (status.mask & MOUNT_ID != 0).then_some(status.mount)
    }

    /// Whether it is a directory with a name in it that `is_wanted`.
    pub fn has_entry(&self, mut is_wanted: impl FnMut(&[u8]) -> bool) -> bool {
        /// Where an entry has its length, and its name.
        const FIELDS: (usize, usize) = (16, 19);
        let (Ok(directory), mut entries) =
            (self.open(libc::O_RDONLY | libc::O_DIRECTORY, 0), [0u8; 1024])
        else {
            return false;
        };
        loop {
            // SAFETY: the bytes are valid for writing.
            let length = unsafe {
                libc::syscall(
                    libc::SYS_getdents64,
                    directory.as_raw_fd(),
                    entries.as_mut_ptr(),
                    entries.len(),
                )
            };
            let Ok(length @ 1..) = usize::try_from(length) else { return false };
            let mut rest = &entries[..length];
            while let Some(Ok(name)) = rest.get(FIELDS.1..).map(CStr::from_bytes_until_nul) {
                if is_wanted(name.to_bytes()) {
                    return true;
                }
                rest = &rest[u16::from_ne_bytes([rest[FIELDS.0], rest[FIELDS.0 + 1]]).into()..];
            }
        }
    }

    /// Succeeds too if it leads to a directory already.
    pub fn make_directory(&self, mode: u32) -> io::Result<()> {
        // SAFETY: the path ends in NUL.
        match checked(unsafe { libc::mkdir(self.for_libc()?, mode) }) {
            Err(error) if !self.target_status().is_ok_and(|found| found.is_dir()) => Err(error),
            _ => Ok(()),
        }
    }

    /// The same, with any directories that are missing above it.
    pub fn make_directories(&self, mode: u32) -> io::Result<()> {
        match self.make_directory(mode) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            made => return made,
        }
        let mut above = Self::new("")?;
        self.components().try_for_each(|name| {
            above.push(name)?;
            above.make_directory(mode)
        })
    }

    /// Gives the file a second name, unless that is taken.
    pub fn link_as(&self, new: &Self) -> io::Result<()> {
        let (old, new, here) = (self.for_libc()?, new.for_libc()?, libc::AT_FDCWD);
        // SAFETY: the paths end in NUL.
        checked(unsafe { libc::linkat(here, old, here, new, 0) }).map(drop)
    }

    pub fn unlink(&self) -> io::Result<()> {
        // SAFETY: the path ends in NUL.
        checked(unsafe { libc::unlink(self.for_libc()?) }).map(drop)
    }
}

impl Deref for PooledPath {
    type Target = Path;

    fn deref(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.0[..self.0.len() - 1]))
    }
}

impl fmt::Debug for PooledPath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Path::fmt(self, out)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::PooledPath;

    #[test]
    fn a_path_is_made_absolute_as_std_makes_it() {
        let paths =
            [".", "./", "a", "./a/./b//", "../a", "/", "//", "//a", "///a/..", "/a/.", "/a/"];
        for path in paths {
            let ours = PooledPath::new(path).unwrap().absolute().unwrap();
            let theirs = std::path::absolute(path).unwrap();
            assert_eq!(format!("{ours:?}"), format!("{theirs:?}"), "{path}");
        }
    }

    #[test]
    fn a_nul_does_not_cut_a_path_short() {
        let refusal = PooledPath::new("/\0x").unwrap().status().err().unwrap();
        assert_eq!(refusal.raw_os_error(), Some(libc::EINVAL));
    }
}
