//! What a failed call returns. Failures that correct programs meet, such as a timeout, are recorded
//! as a few numbers and put into words only when someone asks.

use crate::system::errno;
use std::borrow::Cow;

/// The result of a udegi call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The class of a failure. Each is one `errno` value in C.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// `EINVAL`: an argument or a setting makes no sense.
    Invalid,
    /// `EPERM`: a release by a task that does not hold the object.
    NotHolder,
    /// `EDEADLK`: the wait could never end, or it breaks the lock order.
    Deadlock,
    /// `EBUSY`: a try failed, an object is in use, or an ECB already has a waiter.
    Busy,
    /// `ETIMEDOUT`: the timeout passed.
    TimedOut,
    /// `EOWNERDEAD`: the last holder died holding the key.
    OwnerDied,
    /// `EOVERFLOW`: a value would leave its range.
    Overflow,
    /// `EAGAIN`: a stated limit is reached.
    Limit,
    /// `EPIPE`: the queue is closed.
    Closed,
    /// Linux refused something; [`Error::errno`] says why.
    System,
}

/// A failure, which prints as one sentence that names the objects and tasks in it.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    pub(crate) cause: Cause,
}

#[derive(Clone)]
pub(crate) enum Cause {
    Said(Cow<'static, str>),
    System(i32, Box<str>),
    /// A sentence in which `{object}` and `{task}` are still to be filled in.
    About {
        sentence: &'static &'static str,
        object: Subject,
        task: u64,
    },
}

/// The object that a failure is about.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    pub address: usize,
    /// The kernel has a name for the object at this address.
    pub labelled: bool,
    /// The name that a Rust program gave it, which outlives the object.
    pub name: Option<&'static str>,
}

impl Subject {
    pub fn at<T>(object: &T, labelled: bool) -> Self {
        Self { address: std::ptr::from_ref(object).addr(), labelled, name: None }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, sentence: impl Into<Cow<'static, str>>) -> Self {
        let cause = Cause::Said(sentence.into());
        Self { kind, cause }
    }

    pub(crate) fn invalid(sentence: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Invalid, sentence)
    }

    pub(crate) fn limit(sentence: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ErrorKind::Limit, sentence)
    }

    /// Linux's refusal of what `attempt` describes.
    pub(crate) fn system(attempt: impl std::fmt::Display, error: &std::io::Error) -> Self {
        let errno = error.raw_os_error().unwrap_or(errno::EIO);
        let cause = Cause::System(errno, format!("{attempt}: {error}").into());
        Self { kind: ErrorKind::System, cause }
    }

    pub(crate) fn about(
        kind: ErrorKind,
        sentence: &'static &'static str,
        object: Subject,
        task: u64,
    ) -> Self {
        let cause = Cause::About { sentence, object, task };
        Self { kind, cause }
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The value that the same call returns in C.
    pub fn errno(&self) -> i32 {
        match (self.kind, &self.cause) {
            (ErrorKind::Invalid, _) => errno::EINVAL,
            (ErrorKind::NotHolder, _) => errno::EPERM,
            (ErrorKind::Deadlock, _) => errno::EDEADLK,
            (ErrorKind::Busy, _) => errno::EBUSY,
            (ErrorKind::TimedOut, _) => errno::ETIMEDOUT,
            (ErrorKind::OwnerDied, _) => errno::EOWNERDEAD,
            (ErrorKind::Overflow, _) => errno::EOVERFLOW,
            (ErrorKind::Limit, _) => errno::EAGAIN,
            (ErrorKind::Closed, _) => errno::EPIPE,
            (ErrorKind::System, Cause::System(errno, _)) => *errno,
            (ErrorKind::System, _) => errno::ENOTRECOVERABLE,
        }
    }

    pub(crate) fn owns_memory(&self) -> bool {
        matches!(self.cause, Cause::Said(Cow::Owned(_)) | Cause::System(..))
    }

    /// This failure, as the cause of what `attempt` says.
    pub(crate) fn during(mut self, attempt: impl std::fmt::Display) -> Self {
        match &mut self.cause {
            Cause::Said(sentence) => *sentence = format!("{attempt}: {sentence}").into(),
            Cause::System(_, sentence) => *sentence = format!("{attempt}: {sentence}").into(),
            Cause::About { .. } => {}
        }
        self
    }

    /// This failure of a call that only looked, as the failure of a try.
    pub(crate) fn tried(mut self) -> Self {
        if matches!(self.kind, ErrorKind::TimedOut | ErrorKind::Deadlock) {
            self.kind = ErrorKind::Busy;
        }
        self
    }

    /// This failure, with the name that its object has if that is the one at `address`.
    pub(crate) fn naming(mut self, address: usize, name: Option<&'static str>) -> Self {
        if let Cause::About { object, .. } = &mut self.cause
            && object.address == address
        {
            object.name = name;
        }
        self
    }
}
