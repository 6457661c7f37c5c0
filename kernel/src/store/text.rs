//! Texts in kernel memory, and the bytes outside it that they are made from and compared with.

use crate::error::{Error, Result};
use crate::store::arena::Arena;
use crate::store::field::{Journalled, Link};
use crate::store::heap::Heap;
use crate::store::random::mix;
use crate::store::records::Text;
use std::fmt;

pub const LONGEST_NAME: usize = 255;

/// A resource's qname and rname.
pub const LONGEST_TEXT: usize = 8 + LONGEST_NAME;

pub fn check_name(name: &[u8]) -> Result<()> {
    if name.len() > LONGEST_NAME {
        return Err(Error::invalid("a name can be at most 255 bytes long"));
    }
    Ok(())
}

/// For the longest text, and a number after it.
const ROOM: usize = LONGEST_TEXT + 17;

/// A copy of a text.
#[derive(Clone)]
pub struct ShortText {
    length: usize,
    bytes: [u8; ROOM],
}

impl ShortText {
    pub fn of(bytes: impl IntoIterator<Item = u8>) -> Self {
        let mut text = Self { length: 0, bytes: [0; ROOM] };
        text.extend(bytes);
        text
    }

    fn extend(&mut self, bytes: impl IntoIterator<Item = u8>) {
        for (to, from) in self.bytes[self.length..].iter_mut().zip(bytes) {
            *to = from;
            self.length += 1;
        }
    }
}

impl std::ops::Deref for ShortText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl fmt::Write for ShortText {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.bytes());
        Ok(())
    }
}

/// Bytes as the words of a [`Text`]: perhaps a first word, the whole words, and perhaps a part.
#[derive(Clone, Copy)]
pub struct TextWords<'a> {
    first: Option<u64>,
    whole: &'a [[u8; 8]],
    part: Option<u64>,
    length: usize,
}

impl<'a> From<&'a [u8]> for TextWords<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        let (whole, rest) = bytes.as_chunks();
        let part = (!rest.is_empty()).then(|| match bytes.last_chunk() {
            Some(&last) => u64::from_le_bytes(last) >> (8 * (8 - rest.len())),
            None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        });
        Self { first: None, whole, part, length: bytes.len() }
    }
}

impl<'a> TextWords<'a> {
    #[inline]
    pub fn after(first: [u8; 8], rest: &'a [u8]) -> Self {
        Self { first: Some(u64::from_le_bytes(first)), length: 8 + rest.len(), ..rest.into() }
    }

    #[inline]
    fn words(self) -> impl Iterator<Item = u64> {
        let whole = self.whole.iter().map(|&word| u64::from_le_bytes(word));
        self.first.into_iter().chain(whole).chain(self.part)
    }

    /// It is part of the file format.
    #[inline]
    pub fn hash(self) -> u64 {
        self.words().fold(self.length as u64, |hash, word| mix(hash ^ word))
    }
}

impl Arena {
    #[inline]
    fn text_word(&self, text: Link<Text>, index: usize) -> &Journalled<u64> {
        self.at(text.index() + 1 + index)
    }

    /// None if there is no text, or the link is nonsense.
    pub fn read_text(&self, field: &Journalled<Link<Text>>) -> Option<ShortText> {
        let link = Some(field.get()).filter(|link| !link.is_none())?;
        let length = self.checked_at::<Text>(link.index())?.length.get();
        let word = |index| self.checked_at::<Journalled<u64>>(link.index() + index);
        let bytes = (1..).map_while(word).flat_map(|word| word.get().to_le_bytes());
        (length <= LONGEST_TEXT).then(|| ShortText::of(bytes.take(length)))
    }

    #[inline]
    pub fn text_is<'a>(
        &self,
        field: &Journalled<Link<Text>>,
        bytes: impl Into<TextWords<'a>>,
    ) -> bool {
        let (bytes, link) = (bytes.into(), field.get());
        self.get(link).is_some_and(|text| text.length.get() == bytes.length)
            && bytes.words().enumerate().all(|(at, word)| self.text_word(link, at).get() == word)
    }
}

impl Heap<'_> {
    #[inline]
    pub fn new_text<'a>(&self, bytes: impl Into<TextWords<'a>>) -> Result<Link<Text>> {
        let (bytes, arena) = (bytes.into(), self.transaction.arena);
        let (text, link, fresh) = self.allocate::<Text>(1 + bytes.length.div_ceil(8))?;
        fresh.init(&text.length, bytes.length);
        bytes
            .words()
            .enumerate()
            .for_each(|(at, word)| fresh.init(arena.text_word(link, at), word));
        Ok(link)
    }

    #[inline]
    pub fn free_text(&self, link: Link<Text>) {
        if let Some(text) = self.transaction.arena.get(link) {
            self.free(link, 1 + text.length.get().div_ceil(8));
        }
    }
}
