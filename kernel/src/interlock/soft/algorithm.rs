//! The choice of a software mutex, and its name.

use crate::error::{Error, Result};
use crate::text::Quoted;
use std::ffi::CStr;
use std::fmt;

/// A mutual exclusion algorithm. All but [`TestAndSet`](Self::TestAndSet) use only loads, stores
/// and fences.
///
/// It prints as its [`name`](Self::name), and parses from that name in any letter case, with `_`
/// or a blank for `-`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Participants enter strictly in turn, from 0 up, so one that stops blocks the rest.
    Alternation,
    /// Dekker's, through a tournament tree for more than two. Nobody starves.
    Dekker,
    /// Peterson's, through a tournament tree for more than two. Nobody starves.
    Peterson,
    /// Dijkstra's of 1965. There is no deadlock, but a participant may starve.
    Dijkstra,
    /// Knuth's of 1966. A participant is overtaken at most 2<sup>n−1</sup> − 1 times.
    Knuth,
    /// Eisenberg and McGuire's of 1972. A participant is overtaken at most n − 1 times.
    EisenbergMcGuire,
    /// Lamport's bakery. First come, first served.
    Bakery,
    /// Saito's of 1976, repaired so that nobody starves.
    Saito,
    /// The hardware's instruction, for comparison. A participant may starve.
    TestAndSet,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &'static [Algorithm] = &[
        Self::Alternation,
        Self::Dekker,
        Self::Peterson,
        Self::Dijkstra,
        Self::Knuth,
        Self::EisenbergMcGuire,
        Self::Bakery,
        Self::Saito,
        Self::TestAndSet,
    ];

    /// The name that C programs, `UDEGI_INTERLOCK` and the `udegi` command use.
    pub const fn name(self) -> &'static str {
        match self.c_name().to_str() {
            Ok(name) => name,
            Err(_) => unreachable!(),
        }
    }

    pub(crate) const fn c_name(self) -> &'static CStr {
        match self {
            Self::Alternation => c"alternation",
            Self::Dekker => c"dekker",
            Self::Peterson => c"peterson",
            Self::Dijkstra => c"dijkstra",
            Self::Knuth => c"knuth",
            Self::EisenbergMcGuire => c"eisenberg-mcguire",
            Self::Bakery => c"bakery",
            Self::Saito => c"saito",
            Self::TestAndSet => c"test-and-set",
        }
    }

    /// The algorithm that `typed` names, if any.
    pub(crate) fn find(typed: &[u8]) -> Option<Self> {
        let plain = |&byte: &u8| match byte {
            b'_' | b' ' => b'-',
            _ => byte.to_ascii_lowercase(),
        };
        let typed = typed.trim_ascii().iter().map(plain);
        Self::ALL.iter().copied().find(|algorithm| typed.clone().eq(algorithm.name().bytes()))
    }

    /// As `find`, with an error that lists the names. Only the error allocates.
    pub(crate) fn from_name(typed: &[u8]) -> Result<Self> {
        Self::find(typed).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|algorithm| algorithm.name()).collect();
            let (typed, names) = (Quoted(typed), names.join(", "));
            Error::invalid(format!("there is no algorithm {typed}; the algorithms are {names}"))
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl std::str::FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::from_name(name.as_bytes())
    }
}
