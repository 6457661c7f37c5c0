//! Waiting for descriptors, and the eventfd that ends such a wait. All are raw system calls, so
//! none is a cancellation point.

use super::clock::{self, Deadline, MILLISECOND, Nanos, timespec};
use super::{keeping_errno, sanitizer};
use std::{io, ptr};

pub use libc::{POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, pollfd};

/// The longest sleep in `ppoll`, and so the most by which a stop can put off a timeout.
const LONGEST_PPOLL: Nanos = 50 * MILLISECOND;

/// Fills in `revents`, after waiting until one is not 0 or the deadline. It may return sooner.
///
/// When a stopped process goes on, Linux resumes `poll` with the end that it had, but `ppoll` with
/// the time that it had left. So `poll` does as much of a timed wait as it can express.
pub fn poll(entries: &mut [pollfd], deadline: Deadline) -> io::Result<()> {
    let left = match sanitizer::slice(deadline) {
        Deadline::Now => Some(0),
        Deadline::At(time) => Some(time.saturating_sub(clock::now())),
        Deadline::Never => None,
    };
    entries.iter_mut().for_each(|entry| entry.revents = 0);
    keeping_errno(|| match left.and_then(|left| poll_milliseconds(entries, left)) {
        Some(Ok(())) => Ok(()),
        // A sandbox may refuse `poll`. Any other error comes again.
        _ => ppoll(entries, left.map(|left| left.min(LONGEST_PPOLL))),
    })
}

/// Waits for the whole milliseconds of `span`. None if there are none, or there is no such call.
fn poll_milliseconds(entries: &mut [pollfd], span: Nanos) -> Option<io::Result<()>> {
    #[cfg(target_arch = "x86_64")]
    const CALL: Option<libc::c_long> = Some(libc::SYS_poll);
    #[cfg(not(target_arch = "x86_64"))]
    const CALL: Option<libc::c_long> = None;
    let milliseconds = (span / MILLISECOND).min(i32::MAX as Nanos);
    let call = CALL.filter(|_| milliseconds > 0)?;
    // SAFETY: the entries are valid for writing.
    Some(outcome(unsafe { libc::syscall(call, entries.as_mut_ptr(), entries.len(), milliseconds) }))
}

fn ppoll(entries: &mut [pollfd], span: Option<Nanos>) -> io::Result<()> {
    let mut span = span.map(timespec);
    let span = span.as_mut().map_or(ptr::null_mut(), ptr::from_mut);
    let (start, count, no_mask) = (entries.as_mut_ptr(), entries.len(), ptr::null::<u64>());
    // SAFETY: the entries and the time are valid for writing.
    outcome(unsafe { libc::syscall(libc::SYS_ppoll, start, count, span, no_mask, 0usize) })
}

/// A signal only ends the sleep early.
fn outcome(ready: libc::c_long) -> io::Result<()> {
    let failure = (ready < 0).then(io::Error::last_os_error);
    failure.filter(|error| error.kind() != io::ErrorKind::Interrupted).map_or(Ok(()), Err)
}

/// An eventfd. It is never closed, so a signal that comes late cannot reach some other file. But the
/// program may close it, and open something else that gets its number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct EventFd(pub i32);

/// All eventfds have one inode, so udegi's are known by their signal for `O_ASYNC`, which is never
/// sent. It is one that libc keeps for itself, so no program chooses it.
const BRAND: i32 = 32;
const F_SETSIG: i32 = 10;
const F_GETSIG: i32 = 11;

impl EventFd {
    /// None if the process can open no more descriptors, or a sandbox refuses the calls.
    pub fn new() -> Option<Self> {
        // A program that has closed its standard streams will put others in their places.
        const LOWEST: i32 = 3;
        // SAFETY: the calls take no pointer, and the descriptor that is closed is our own.
        let descriptor = keeping_errno(|| unsafe {
            let first = libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK);
            let is_branded = first >= 0 && libc::fcntl(first, F_SETSIG, BRAND) == 0;
            if first < 0 || is_branded && first >= LOWEST {
                return first;
            }
            let moved =
                if is_branded { libc::fcntl(first, libc::F_DUPFD_CLOEXEC, LOWEST) } else { -1 };
            libc::syscall(libc::SYS_close, first);
            moved
        });
        (descriptor >= 0).then_some(Self(descriptor))
    }

    /// Whether its number still leads to an eventfd that udegi made.
    pub fn is_ours(self) -> bool {
        // SAFETY: the call takes no pointer.
        keeping_errno(|| unsafe { libc::fcntl(self.0, F_GETSIG) }) == BRAND
    }

    /// Makes it readable. Safe in a signal handler.
    pub fn signal(self) {
        if self.is_ours() {
            // SAFETY: Linux only reads the eight bytes.
            keeping_errno(|| unsafe { libc::syscall(libc::SYS_write, self.0, &1u64, 8usize) });
        }
    }

    /// False if it is no longer ours.
    pub fn drain(self) -> bool {
        self.is_ours() && {
            // SAFETY: the eight bytes are valid for writing.
            keeping_errno(|| unsafe { libc::syscall(libc::SYS_read, self.0, &mut 0u64, 8usize) });
            true
        }
    }
}
