//! [`Requests`], a queue for many producers and many servers.

use super::Ecb;
use super::raw::Deadline;
use crate::error::{Error, ErrorKind, Result};
use crate::services::requests::{Chooser, RawRequests};
use crate::store::records::Queue;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// A request queue's order of service and capacity.
#[derive(Default)]
#[must_use]
pub struct RequestOptions {
    queue: Queue,
    capacity: usize,
    chooser: Option<Chooser>,
}

impl RequestOptions {
    /// First in, first out, and unbounded.
    pub fn new() -> Self {
        Self::default()
    }

    /// Which request is served next, in place of any chooser. [`Any`](Queue::Any) is FIFO, and
    /// [`Priority`](Queue::Priority) serves the highest tag.
    pub fn queue(self, queue: Queue) -> Self {
        Self { queue, chooser: None, ..self }
    }

    /// How many requests it holds before a put waits; 0 is unbounded.
    pub fn capacity(self, capacity: usize) -> Self {
        Self { capacity, ..self }
    }

    /// Makes it a [`Random`](Queue::Random) queue that, at each take, gives `chooser` the tags in
    /// order of arrival and serves the one whose index it returns. An index out of range fails the
    /// take with [`Invalid`](ErrorKind::Invalid), and loses nothing; nor does a panic.
    pub fn chooser(self, chooser: impl FnMut(&[i64]) -> usize + Send + 'static) -> Self {
        Self { queue: Queue::Random, chooser: Some(Box::new(chooser)), ..self }
    }
}

impl fmt::Debug for RequestOptions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("RequestOptions");
        out.field("queue", &self.queue).field("capacity", &self.capacity).finish_non_exhaustive()
    }
}

/// A put that failed, with the request that it did not put. `?` leaves a plain [`Error`].
pub struct PutError<T> {
    error: Error,
    request: T,
}

impl<T> PutError<T> {
    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.error.kind()
    }

    /// The request.
    pub fn into_request(self) -> T {
        self.request
    }
}

impl<T> From<PutError<T>> for Error {
    fn from(failure: PutError<T>) -> Self {
        failure.error
    }
}

impl<T> fmt::Debug for PutError<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.error, out)
    }
}

impl<T> fmt::Display for PutError<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.error, out)
    }
}

impl<T> std::error::Error for PutError<T> {}

/// A request queue. Each request is served once, and none lies waiting while a server sleeps.
///
/// ```
/// use udegi::{Queue, RequestOptions, Requests};
///
/// let jobs = Requests::with(RequestOptions::new().queue(Queue::Priority));
/// jobs.put_tagged("payroll", 1)?;
/// jobs.put_tagged("operator", 9)?;
/// jobs.close()?;
/// let served: Vec<_> = std::iter::from_fn(|| jobs.take().ok()).collect();
/// assert_eq!(served, ["operator", "payroll"]);
/// # Ok::<(), udegi::Error>(())
/// ```
pub struct Requests<T>(RawRequests<T>);

impl<T> Requests<T> {
    /// An unbounded FIFO queue.
    pub fn new() -> Self {
        Self::with(RequestOptions::new())
    }

    /// An empty queue.
    pub fn with(options: RequestOptions) -> Self {
        Self(RawRequests::new(options.queue, options.capacity, options.chooser))
    }

    /// Adds a request with the tag 0, waiting while the queue is full. Fails with
    /// [`Closed`](ErrorKind::Closed) once it is closed.
    #[inline]
    pub fn put(&self, request: T) -> Result<(), PutError<T>> {
        self.put_tagged(request, 0)
    }

    /// As [`put`](Self::put), with a priority or a tag for the chooser.
    #[inline]
    pub fn put_tagged(&self, request: T, tag: i64) -> Result<(), PutError<T>> {
        self.put_until(request, tag, Deadline::Never)
    }

    /// As [`put_tagged`](Self::put_tagged), or fails with [`TimedOut`](ErrorKind::TimedOut).
    pub fn put_timeout(&self, request: T, tag: i64, timeout: Duration) -> Result<(), PutError<T>> {
        self.put_until(request, tag, Deadline::after(timeout))
    }

    #[inline]
    fn put_until(&self, request: T, tag: i64, deadline: Deadline) -> Result<(), PutError<T>> {
        let Err(request) = self.0.put_at_once(request) else { return Ok(()) };
        let mut offer = Some(request);
        match (self.0.put(&mut offer, tag, deadline), offer) {
            (Err(error), Some(request)) => Err(PutError { error, request }),
            _ => Ok(()),
        }
    }

    /// Waits for a request. Fails with [`Closed`](ErrorKind::Closed) once the queue is closed and
    /// empty.
    #[inline]
    pub fn take(&self) -> Result<T> {
        self.0.take_at_once().map_or_else(|| self.0.take(Deadline::Never), Ok)
    }

    /// As [`take`](Self::take), or fails with [`TimedOut`](ErrorKind::TimedOut).
    pub fn take_timeout(&self, timeout: Duration) -> Result<T> {
        self.0.take_at_once().map_or_else(|| self.0.take(Deadline::after(timeout)), Ok)
    }

    /// Refuses all further puts, those that wait too. What is in the queue can still be taken.
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }

    /// The requests in it now.
    pub fn len(&self) -> usize {
        self.0.length()
    }

    /// Whether it holds no request now.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The tasks that are asleep in a put or a take now.
    pub fn waiters(&self) -> usize {
        self.0.waiters()
    }

    /// An ECB that is posted while a take would not wait, so that a server can wait for the queue
    /// along with other ECBs and descriptors. Clear it and then take with a timeout of zero, since
    /// another server may have come first.
    ///
    /// ```
    /// use std::time::Duration;
    /// use udegi::{Ecb, Requests};
    ///
    /// let (jobs, shutdown) = (Requests::new(), Ecb::new());
    /// let work = jobs.watch()?;
    /// jobs.put("print")?;
    /// Ecb::wait_list(&[work.ecb(), &shutdown], 1)?;
    /// assert!(work.ecb().take().is_some());
    /// assert_eq!(jobs.take_timeout(Duration::ZERO)?, "print");
    /// # Ok::<(), udegi::Error>(())
    /// ```
    pub fn watch(&self) -> Result<Watch<'_, T>> {
        let ecb = Arc::new(Ecb::new());
        // SAFETY: the watch frees the ECB only after unwatching it.
        unsafe { self.0.watch(&ecb.0) }?;
        Ok(Watch { queue: self, ecb })
    }
}

impl<T> Default for Requests<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Requests<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = out.debug_struct("Requests");
        out.field("len", &self.len()).field("closed", &self.0.is_closed()).finish_non_exhaustive()
    }
}

/// An ECB that a request queue posts, until this is dropped. See [`Requests::watch`].
#[must_use]
pub struct Watch<'q, T> {
    queue: &'q Requests<T>,
    ecb: Arc<Ecb>,
}

impl<T> Watch<'_, T> {
    /// The ECB.
    pub fn ecb(&self) -> &Ecb {
        &self.ecb
    }
}

impl<T> Drop for Watch<'_, T> {
    fn drop(&mut self) {
        if self.queue.0.unwatch(&self.ecb.0).is_err() {
            std::mem::forget(Arc::clone(&self.ecb));
        }
    }
}

impl<T> fmt::Debug for Watch<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Watch").field("ecb", self.ecb()).finish_non_exhaustive()
    }
}
