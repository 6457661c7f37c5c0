//! The indivisible operation. Whatever the supervisor does between `enter` and `leave` appears to
//! other tasks as one step.

pub mod native;
pub mod seated;
pub mod soft;

use crate::error::{Error, Result};
use crate::text::Quoted;
use native::NativeLock;
use seated::{Seat, SeatedMutex, Visit};
use soft::Algorithm;
use std::ffi::CStr;

/// What makes a kernel's operations indivisible.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interlock {
    /// The hardware's compare-and-swap, on each object's own word.
    #[default]
    Native,
    /// One software mutex around every operation. It can be any but alternation.
    Software(Algorithm),
}

impl Interlock {
    /// Its name, as `UDEGI_INTERLOCK` takes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Native => "native",
            Self::Software(algorithm) => algorithm.name(),
        }
    }

    pub(crate) fn c_name(self) -> &'static CStr {
        match self {
            Self::Native => c"native",
            Self::Software(algorithm) => algorithm.c_name(),
        }
    }

    /// Every interlock that a kernel can have.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let usable =
            Algorithm::ALL.iter().filter(|&&algorithm| algorithm != Algorithm::Alternation);
        std::iter::once(Self::Native).chain(usable.map(|&algorithm| Self::Software(algorithm)))
    }

    /// `source` says where the name came from.
    pub(crate) fn from_name(name: &[u8], source: &str) -> Result<Self> {
        let named = match name.trim_ascii().eq_ignore_ascii_case(b"native") {
            true => Some(Self::Native),
            false => Algorithm::find(name).map(Self::Software),
        };
        named.filter(|&named| Self::all().any(|usable| usable == named)).ok_or_else(|| {
            let valid: Vec<&str> = Self::all().map(Self::name).collect();
            Error::invalid(format!(
                "{source} is {}, but must be one of {}",
                Quoted(name),
                valid.join(", ")
            ))
        })
    }
}

/// An interlock together with its words in a kernel's memory.
pub enum Gate<'k> {
    Native(NativeLock<'k>),
    Software(SeatedMutex<'k>),
}

/// A stay inside a [`Gate`], which ends when this is dropped.
pub enum Pass<'k> {
    Native(NativeLock<'k>),
    Software(Visit<'k>),
}

impl<'k> Gate<'k> {
    #[inline]
    pub fn enter(self, seat: Option<Seat>) -> Pass<'k> {
        match self {
            Self::Native(lock) => {
                lock.enter();
                Pass::Native(lock)
            }
            Self::Software(mutex) => Pass::Software(mutex.enter(seat)),
        }
    }
}

impl Drop for Pass<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Self::Native(lock) = self {
            lock.leave();
        }
    }
}
