//! The environment variables that a kernel reads when it starts.

use super::random::mix;
use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::system::{clock, file, with_variable};
use crate::text::Quoted;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// `UDEGI_SEED`, or else a seed that differs from run to run.
pub fn seed() -> Result<u64> {
    let given = with_variable(c"UDEGI_SEED", |value| {
        parse_seed(value).ok_or_else(|| {
            let value = Quoted(value);
            Error::invalid(format!("UDEGI_SEED is {value}, which is not a whole number of 64 bits"))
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
        _ => Err(Error::invalid(format!(
            "UDEGI_CHECK is {}, but must be order or none",
            Quoted(value)
        ))),
    });
    given.unwrap_or(Ok(false))
}

/// `UDEGI_KERNEL`.
pub fn kernel() -> Option<Vec<u8>> {
    with_variable(c"UDEGI_KERNEL", <[u8]>::to_vec)
}

/// `UDEGI_DIR`.
pub fn directory() -> Option<PathBuf> {
    with_variable(c"UDEGI_DIR", |value| OsStr::from_bytes(value).into())
}

/// `UDEGI_GROUP`: a group's number, or its name in `/etc/group`.
pub fn group() -> Result<Option<u32>> {
    let given = with_variable(c"UDEGI_GROUP", |value| {
        let number = std::str::from_utf8(value).ok().and_then(|text| text.parse().ok());
        number.or_else(|| file::group_named(value)).ok_or_else(|| {
            Error::invalid(format!(
                "UDEGI_GROUP is {}, which is no number and no name in /etc/group",
                Quoted(value)
            ))
        })
    });
    given.transpose()
}
