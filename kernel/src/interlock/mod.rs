//! The indivisible operation. Whatever the supervisor does while it holds an object's lock, or
//! the one software mutex, appears to other tasks as one step.

pub mod native;
pub mod seated;
pub mod soft;

use crate::error::{Error, Result};
use crate::system::clock::{MILLISECOND, Nanos};
use crate::text::{Quoted, shown};
use soft::Algorithm;
use std::ffi::CStr;

/// How long a holder that is not known to be stopped or runnable may keep a lock before it is stalled.
pub const USUAL_PATIENCE: Nanos = 50 * MILLISECOND;

/// What is known of the threads that hold locks and seats in a shared kernel, by their numbers.
pub trait Occupants {
    /// One who `has_waited` for it can afford to ask Linux.
    fn is_dead(&self, occupant: u64, has_waited: bool) -> bool;

    /// Whether it is in another process.
    fn is_foreign(&self, occupant: u64) -> bool;

    /// How long it may keep a lock before it counts as stalled.
    fn patience(&self, occupant: u64) -> Nanos;
}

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
            let valid = shown(|out| {
                let mut names = Self::all().map(Self::name).enumerate();
                names.try_for_each(|(at, name)| {
                    write!(out, "{}{name}", if at > 0 { ", " } else { "" })
                })
            });
            Error::invalid(format_args!("{source} is {}, but must be one of {valid}", Quoted(name)))
        })
    }
}
