//! The file of a shared kernel, and Linux's word on who is still alive.
//!
//! Each member process holds a lock on the byte of the file that has its number. The lock belongs
//! to an open file, and a mapping that `fork` leaves out is all that keeps that file open. So it
//! lasts until the process dies or calls `exec`, whatever descriptors the program closes; and no
//! process id is involved.

use super::keeping_errno;
use super::path::{PooledPath, Status, checked};
use super::pool::List;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::ptr;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

/// The number of a private kernel's one process, and of a process that has yet to join a shared
/// one. It is never taken for dead.
pub const OUTSIDER: u32 = 1;

/// Runs `call`, which opens or closes files, without letting it be a cancellation point.
pub fn uncancellable<T>(call: impl FnOnce() -> T) -> T {
    unsafe extern "C" {
        fn pthread_setcancelstate(state: i32, old: *mut i32) -> i32;
    }
    const DISABLE: i32 = 1;
    let mut before = 0;
    // SAFETY: `before` is valid for writing.
    unsafe { pthread_setcancelstate(DISABLE, &mut before) };
    let result = keeping_errno(call);
    // SAFETY: the old state may be null.
    unsafe { pthread_setcancelstate(before, ptr::null_mut()) };
    result
}

pub fn user() -> u32 {
    // SAFETY: the call has no arguments and cannot fail.
    unsafe { libc::geteuid() }
}

fn read(path: &PooledPath) -> io::Result<List<u8>> {
    let (mut file, mut all, mut piece) = (path.open(libc::O_RDONLY, 0)?, List::new(), [0; 512]);
    loop {
        match file.read(&mut piece) {
            Ok(0) => return Ok(all),
            Ok(length) => all.extend(piece[..length].iter().copied())?,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// The id of the group with this name.
pub fn group_named(name: &[u8]) -> io::Result<Option<u32>> {
    // Read directly, since libc's lookup cannot be linked statically.
    let groups = read(&PooledPath::new("/etc/group")?)?;
    Ok(groups.split(|&byte| byte == b'\n').find_map(|line| {
        let mut fields = line.split(|&byte| byte == b':');
        let id = (fields.next()? == name).then(|| fields.nth(1))??;
        std::str::from_utf8(id).ok()?.parse().ok()
    }))
}

/// Opens a file without following a link or waiting for a device. Its descriptor is above those of
/// the standard streams, so that a stray `printf` cannot land in it.
pub fn open(path: &PooledPath, writable: bool) -> io::Result<File> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = path.open(flags | if writable { libc::O_RDWR } else { libc::O_RDONLY }, 0)?;
    if file.as_raw_fd() > libc::STDERR_FILENO { Ok(file) } else { file.try_clone() }
}

/// Makes a file that only this user can read and write, unless the name is taken.
pub fn create_new(path: &PooledPath) -> io::Result<File> {
    path.open(libc::O_RDWR | libc::O_CREAT | libc::O_EXCL, 0o600)
}

/// A file's length in bytes.
pub fn length(file: &impl AsRawFd) -> io::Result<u64> {
    Status::of(file).map(|status| status.length)
}

/// Puts disk space behind a range of bytes, and lengthens the file to hold it.
pub fn allocate(descriptor: RawFd, bytes: Range<usize>) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: `limit` is valid for writing.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    if bytes.end as libc::rlim_t > limit.rlim_cur {
        // Linux would send SIGXFSZ.
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    loop {
        // SAFETY: the call takes no pointer.
        let result =
            checked(unsafe { libc::fallocate(descriptor, 0, bytes.start as _, bytes.len() as _) });
        match result.as_ref().map_err(io::Error::raw_os_error) {
            Err(Some(libc::EINTR)) => {}
            Err(Some(libc::EOPNOTSUPP | libc::ENOSYS | libc::EPERM)) => break,
            _ => return result.map(drop),
        }
    }
    if length(&descriptor)? < bytes.end as u64 {
        // SAFETY: the call takes no pointer.
        checked(unsafe { libc::ftruncate(descriptor, bytes.end as _) })?;
    }
    Ok(())
}

/// `member` 0 stands for all of them.
fn lock_call(descriptor: RawFd, command: i32, kind: i32, member: u32) -> io::Result<i32> {
    // SAFETY: all zero is a valid `flock`.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_start, lock.l_len) = (kind as _, member.into(), (member != 0).into());
    // SAFETY: `lock` is valid for reading and writing.
    checked(unsafe { libc::fcntl(descriptor, command, &mut lock) })?;
    Ok(lock.l_type.into())
}

/// Whether `member` holds its lock on the file; for 0, whether any does. In doubt, it does.
pub fn is_locked(file: &impl AsRawFd, member: u32) -> bool {
    !matches!(
        lock_call(file.as_raw_fd(), libc::F_OFD_GETLK, libc::F_WRLCK, member),
        Ok(libc::F_UNLCK)
    )
}

/// Whether a member holds its lock on the file, as opposed to nobody or a [`lock_out`].
pub fn has_members(file: &File) -> bool {
    matches!(lock_call(file.as_raw_fd(), libc::F_OFD_GETLK, libc::F_WRLCK, 0), Ok(libc::F_RDLCK))
}

/// Keeps anyone from joining until the file is closed. False if it has a member.
pub fn lock_out(file: &File) -> io::Result<bool> {
    match lock_call(file.as_raw_fd(), libc::F_OFD_SETLK, libc::F_WRLCK, 0) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        result => result.map(|_| true),
    }
}

/// Gives up the locks of an open file, for every process that has it open.
pub fn unlock(file: &impl AsRawFd) -> io::Result<()> {
    lock_call(file.as_raw_fd(), libc::F_OFD_SETLK, libc::F_UNLCK, 0).map(drop)
}

/// A kernel's file, as one of its members keeps it.
pub struct KernelFile {
    pub path: PooledPath,
    identity: (u64, u64),
    /// Holds no lock. The program may close it or reuse its number, so it is checked before use.
    descriptor: AtomicI32,
    /// Holds the lock where a mapping does not, as on overlayfs; otherwise -1.
    anchor: AtomicI32,
    member: AtomicU32,
}

impl KernelFile {
    pub fn new(path: &Path, file: File) -> io::Result<Self> {
        Ok(Self {
            path: PooledPath::new(path)?,
            identity: Status::of(&file)?.identity,
            descriptor: AtomicI32::new(file.into_raw_fd()),
            anchor: AtomicI32::new(-1),
            member: AtomicU32::new(OUTSIDER),
        })
    }

    /// This process's number.
    #[inline]
    pub fn member(&self) -> u32 {
        self.member.load(Relaxed)
    }

    fn is_open_as(&self, descriptor: RawFd) -> bool {
        Status::of(&descriptor).is_ok_and(|status| status.identity == self.identity)
    }

    /// Fails with `NotFound` if the file has been removed or replaced.
    fn reopen(&self) -> io::Result<File> {
        let file = open(&self.path, true)?;
        if self.is_open_as(file.as_raw_fd()) {
            Ok(file)
        } else {
            Err(io::Error::from_raw_os_error(libc::ENOENT))
        }
    }

    pub fn descriptor(&self) -> io::Result<RawFd> {
        let descriptor = self.descriptor.load(Relaxed);
        if keeping_errno(|| self.is_open_as(descriptor)) {
            return Ok(descriptor);
        }
        let descriptor = uncancellable(|| self.reopen())?.into_raw_fd();
        self.descriptor.store(descriptor, Relaxed);
        Ok(descriptor)
    }

    /// Whether Linux says that a member has gone. In doubt, it has not.
    pub fn is_dead(&self, member: u32) -> bool {
        let gone = |descriptor| keeping_errno(|| !is_locked(&descriptor, member));
        member > OUTSIDER && member != self.member() && self.descriptor().is_ok_and(gone)
    }

    /// An open file that keeps `member` alive. Fails with `WouldBlock` or `NotFound` if the kernel
    /// is being removed.
    pub fn vouch_for(&self, member: u32) -> io::Result<OwnedFd> {
        let file = self.reopen()?;
        lock_call(file.as_raw_fd(), libc::F_OFD_SETLK, libc::F_RDLCK, member)?;
        self.reopen()?;
        Ok(file.into())
    }

    /// Makes this process `member`, for as long as it lives.
    pub fn join_as(&self, member: u32) -> io::Result<()> {
        let file = self.vouch_for(member)?;
        // SAFETY: a new mapping that nothing will touch, and advice on it.
        unsafe {
            let page = libc::mmap(
                ptr::null_mut(),
                1,
                libc::PROT_NONE,
                libc::MAP_SHARED,
                file.as_raw_fd(),
                0,
            );
            if page != libc::MAP_FAILED && libc::madvise(page, 1, libc::MADV_DONTFORK) != 0 {
                libc::munmap(page, 1);
            }
        }
        drop(file);
        if self.is_dead(member) {
            self.anchor.store(self.vouch_for(member)?.into_raw_fd(), Relaxed);
        }
        self.member.store(member, Relaxed);
        Ok(())
    }

    /// For the child of a fork, which is not the member that its parent is.
    pub fn leave(&self) {
        self.member.store(OUTSIDER, Relaxed);
        self.close(&self.anchor);
    }

    fn close(&self, descriptor: &AtomicI32) {
        let descriptor = descriptor.swap(-1, Relaxed);
        if self.is_open_as(descriptor) {
            // SAFETY: the descriptor is still the one that this struct opened.
            drop(unsafe { OwnedFd::from_raw_fd(descriptor) });
        }
    }
}

impl Drop for KernelFile {
    fn drop(&mut self) {
        self.close(&self.anchor);
        self.close(&self.descriptor);
    }
}

/// Lets programs that this process runs inherit the descriptor.
pub fn keep_across_exec(descriptor: &OwnedFd) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    checked(unsafe { libc::fcntl(descriptor.as_raw_fd(), libc::F_SETFD, 0) }).map(drop)
}
