//! The environment variables that a kernel reads when it starts.

use super::random::mix;
use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::system::{clock, with_variable};
use crate::text::Quoted;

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
