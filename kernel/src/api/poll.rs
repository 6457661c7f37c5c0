//! Waiting for ECBs and descriptors together, for Rust.

use super::Ecb;
use super::raw::{Deadline, servers};
use crate::error::Result;
use crate::system::poll::{POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, pollfd};
use std::fmt;
use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

/// A descriptor to wait for in [`Ecb::wait_poll`], and what that found.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct PollFd<'fd>(pollfd, PhantomData<BorrowedFd<'fd>>);

impl<'fd> PollFd<'fd> {
    fn new(source: &'fd impl AsFd, events: i16) -> Self {
        Self(pollfd { fd: source.as_fd().as_raw_fd(), events, revents: 0 }, PhantomData)
    }

    /// Ready when a read or an accept would not block.
    pub fn readable(source: &'fd impl AsFd) -> Self {
        Self::new(source, POLLIN)
    }

    /// Ready when a write would not block.
    pub fn writable(source: &'fd impl AsFd) -> Self {
        Self::new(source, POLLOUT)
    }

    /// Whether the last wait found it ready, or [ended](Self::has_ended).
    pub fn is_ready(&self) -> bool {
        self.0.revents != 0
    }

    /// Whether the last wait found a hang-up or an error on it. There may still be data to read.
    pub fn has_ended(&self) -> bool {
        self.0.revents & (POLLHUP | POLLERR | POLLNVAL) != 0
    }
}

impl fmt::Debug for PollFd<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("PollFd");
        out.field("fd", &self.0.fd).field("ready", &self.is_ready()).finish_non_exhaustive()
    }
}

impl Ecb {
    /// Waits until any of the ECBs is posted or any of the descriptors is ready.
    ///
    /// ```
    /// use std::{io::Write, os::unix::net::UnixStream};
    /// use udegi::{Ecb, PollFd};
    ///
    /// let ((mut client, socket), shutdown) = (UnixStream::pair()?, Ecb::new());
    /// client.write_all(b"hello")?;
    /// let mut sockets = [PollFd::readable(&socket)];
    /// Ecb::wait_poll(&[&shutdown], &mut sockets)?;
    /// assert!(sockets[0].is_ready());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_poll(list: &[&Self], descriptors: &mut [PollFd<'_>]) -> Result<()> {
        Self::wait_poll_timeout(list, descriptors, Duration::MAX)
    }

    /// As [`wait_poll`](Self::wait_poll), or fails with [`TimedOut`](crate::ErrorKind::TimedOut).
    pub fn wait_poll_timeout(
        list: &[&Self],
        descriptors: &mut [PollFd<'_>],
        timeout: Duration,
    ) -> Result<()> {
        // SAFETY: a `PollFd` is a `pollfd`, and the wait changes only `revents`.
        let entries = unsafe { &mut *(std::ptr::from_mut(descriptors) as *mut [pollfd]) };
        servers::wait_poll(list.iter().map(|ecb| &ecb.0), entries, Deadline::after(timeout))
    }
}
