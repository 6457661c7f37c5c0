//! The environment variables that a kernel reads when it starts.

use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::store::random::mix;
use crate::system::path::PooledPath;
use crate::system::{Variable, clock, file, variable, with_variable};
use crate::text::Quoted;
use std::io;

/// `UDEGI_SEED`, or else a seed that differs from run to run.
pub fn seed() -> Result<u64> {
    let given = with_variable(c"UDEGI_SEED", |value| {
        parse_seed(value).ok_or_else(|| {
            let value = Quoted(value);
            Error::invalid(format_args!(
                "UDEGI_SEED is {value}, which is not a whole number of 64 bits"
            ))
        })
    });
    given.unwrap_or_else(|| Ok(mix(clock::now()) ^ u64::from(std::process::id())))
}

fn parse_seed(value: &[u8]) -> Option<u64> {
    match std::str::from_utf8(value).ok()? {
        text if text.starts_with("0x") || text.starts_with("0X") => {
            u64::from_str_radix(&text[2..], 16).ok()
        }
        text => text.parse().ok().or_else(|| text.parse().ok().map(i64::cast_unsigned)),
    }
}

/// `UDEGI_INTERLOCK`.
pub fn interlock() -> Result<Option<Interlock>> {
    with_variable(c"UDEGI_INTERLOCK", |name| Interlock::from_name(name, "UDEGI_INTERLOCK"))
        .transpose()
}

/// Whether `UDEGI_CHECK` asks for the order check.
pub fn checks_order() -> Result<bool> {
    let given = with_variable(c"UDEGI_CHECK", |value| match value {
        _ if value.eq_ignore_ascii_case(b"order") => Ok(true),
        _ if value.eq_ignore_ascii_case(b"none") => Ok(false),
        _ => Err(Error::invalid(format_args!(
            "UDEGI_CHECK is {}, but must be order or none",
            Quoted(value)
        ))),
    });
    given.unwrap_or(Ok(false))
}

/// `UDEGI_KERNEL`.
pub fn kernel() -> Option<Variable> {
    variable(c"UDEGI_KERNEL")
}

/// `UDEGI_DIR`, which need not exist yet.
pub fn directory() -> Result<Option<PooledPath>> {
    let given = with_variable(c"UDEGI_DIR", |value| {
        let refusal = |why| Error::invalid(format_args!("UDEGI_DIR is {}, {why}", Quoted(value)));
        // Only a shell expands a tilde, and taken as it stands it would differ from job to job.
        let path = match value {
            [b'~', rest @ ..] if matches!(rest, [] | [b'/', ..]) => {
                with_variable(c"HOME", |home| PooledPath::concat(&[home, rest]))
                    .ok_or_else(|| refusal("but HOME is not set"))??
            }
            [b'~', ..] => return Err(refusal("but another user's home must be written out")),
            _ => PooledPath::concat(&[value])?,
        };
        match path.target_status().map(|found| found.is_dir()).map_err(|error| error.kind()) {
            Ok(false) | Err(io::ErrorKind::NotADirectory) => {
                Err(refusal("which is not a directory"))
            }
            _ => Ok(path),
        }
    });
    given.transpose()
}

/// `UDEGI_GROUP`: a group's number, or its name in `/etc/group`.
pub fn group() -> Result<Option<u32>> {
    /// To Linux, this number means "leave the group as it is".
    const NO_GROUP: u32 = u32::MAX;
    let given = with_variable(c"UDEGI_GROUP", |value| {
        let said = Quoted(value);
        let group = match std::str::from_utf8(value).ok().and_then(|text| text.parse().ok()) {
            None => file::group_named(value).map_err(|error| {
                Error::system(
                    format_args!("UDEGI_GROUP is {said}, and /etc/group cannot be read"),
                    &error,
                )
            })?,
            number => number.filter(|&number| number != NO_GROUP),
        };
        group.ok_or_else(|| {
            Error::invalid(format_args!(
                "UDEGI_GROUP is {said}, which is no group's number and no name in /etc/group"
            ))
        })
    });
    given.transpose()
}
