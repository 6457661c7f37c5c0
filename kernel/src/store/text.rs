//! Texts in kernel memory, and the bytes outside it that they are made from and compared with.

use crate::error::Result;
use crate::store::arena::Arena;
use crate::store::field::{Field, Link};
use crate::store::labels::LONGEST_NAME;
use crate::store::random::mix;
use crate::supervisor::queue::section::Section;

/// A length in bytes, followed by the bytes, eight to a word.
pub type Text = Field<usize>;

/// A resource's qname and rname.
pub const LONGEST_TEXT: usize = 8 + LONGEST_NAME;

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
    pub fn text_words(&self, text: &Text) -> &[Field<u64>] {
        self.run(self.link(text).index() + 1, text.get().div_ceil(8))
    }

    pub fn read_text(&self, field: &Field<Link<Text>>) -> Option<Vec<u8>> {
        let text = self.follow(field)?;
        let bytes = self.text_words(text).iter().flat_map(|word| word.get().to_le_bytes());
        Some(bytes.take(text.get()).collect())
    }

    #[inline]
    pub fn text_is<'a>(&self, field: &Field<Link<Text>>, bytes: impl Into<TextWords<'a>>) -> bool {
        let bytes = bytes.into();
        self.follow(field).filter(|text| text.get() == bytes.length).is_some_and(|text| {
            let stored = self.text_words(text);
            bytes.words().enumerate().all(|(index, word)| stored[index].get() == word)
        })
    }

    pub fn new_text<'a>(
        &self,
        section: &Section<'_>,
        bytes: impl Into<TextWords<'a>>,
    ) -> Result<Link<Text>> {
        let bytes = bytes.into();
        let block = self.allocate(section, 1 + bytes.length.div_ceil(8))?;
        let text: &Text = self.at(block);
        section.set(text, bytes.length);
        let stored = self.text_words(text);
        bytes.words().enumerate().for_each(|(index, word)| section.set(&stored[index], word));
        Ok(Link::at(block))
    }

    pub fn free_text(&self, section: &Section<'_>, text: Link<Text>) {
        if !text.is_none() {
            self.free(section, text.index(), 1 + self.at::<Text>(text.index()).get().div_ceil(8));
        }
    }

    /// Frees the text that `field` links to, and links it to `new`.
    pub fn replace_text(&self, section: &Section<'_>, field: &Field<Link<Text>>, new: Link<Text>) {
        self.free_text(section, field.get());
        section.set(field, new);
    }
}
