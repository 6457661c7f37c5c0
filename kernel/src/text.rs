//! Showing users' names so that they stay text, whatever bytes they hold.

use std::fmt::{self, Display, Write};

/// A name in double quotes. Quotes, backslashes, control characters, marks that reorder text and
/// bytes that are not UTF-8 are escaped.
pub struct Quoted<'a>(pub &'a [u8]);

/// Whether a terminal would act on the character instead of showing it.
fn acts(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if acts(character) || matches!(character, '"' | '\\') {
                    write!(out, "{}", character.escape_default())?;
                } else {
                    out.write_char(character)?;
                }
            }
            for byte in chunk.invalid() {
                write!(out, "\\x{byte:02x}")?;
            }
        }
        out.write_char('"')
    }
}
