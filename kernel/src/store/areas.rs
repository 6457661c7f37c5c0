//! Common areas: named blocks of the kernel's memory, which last as long as the kernel.

use crate::error::{Error, Result};
use crate::store::arena::Arena;
use crate::store::field::{Journalled, Link, Record};
use crate::store::heap::Heap;
use crate::store::place::Place;
use crate::store::records::Area;
use crate::store::text::{ShortText, TextWords, check_name};
use crate::system::atomic::{Relaxed, Word};
use crate::text::Quoted;
use std::fmt::Write;

/// The table of areas, for the holder of `TABLES`, whose heap this is.
pub struct Areas<'k>(pub Heap<'k>);

impl<'k> Areas<'k> {
    fn chain(&self, name: &[u8]) -> &'k Journalled<Link<Area>> {
        let chains = &self.0.transaction.arena.fixed().areas;
        &chains[TextWords::from(name).hash() as usize % chains.len()]
    }

    pub fn find(&self, name: &[u8]) -> Option<&'k Area> {
        let arena = self.0.transaction.arena;
        arena.list(self.chain(name), |area| &area.next).find(|area| arena.text_is(&area.name, name))
    }

    fn words_of(&self, area: &Area) -> Result<&'k [Word]> {
        self.0.transaction.arena.words(area.start.get(), area.bytes.get().div_ceil(8))
    }

    /// The area of this name. If it is new, it starts with the words `first` and is otherwise zero.
    pub fn open(&self, name: &[u8], bytes: usize, first: &[u64]) -> Result<&'k [Word]> {
        check_name(name)?;
        if name.is_empty() || bytes == 0 {
            return Err(Error::invalid("a common area needs a name, and a size above 0"));
        }
        match self.find(name) {
            Some(area) if area.bytes.get() == bytes => self.words_of(area),
            Some(area) => Err(Error::invalid(format_args!(
                "the common area {} has a size of {} bytes, not {bytes}",
                Quoted(name),
                area.bytes.get()
            ))),
            None => self.add(name, bytes, first).inspect_err(|_| self.0.transaction.abort()),
        }
    }

    fn add(&self, name: &[u8], bytes: usize, first: &[u64]) -> Result<&'k [Word]> {
        let (Self(heap), chain) = (self, self.chain(name));
        let (area, link, fresh) = heap.allocate::<Area>(Area::WORDS)?;
        fresh.init(&area.next, chain.get());
        fresh.init(&area.name, heap.new_text(name)?);
        fresh.init(&area.bytes, bytes);
        fresh.init(&area.start, heap.transaction.arena.carve(bytes.div_ceil(8))?);
        let words = self.words_of(area)?;
        words.iter().zip(first).for_each(|(word, &value)| word.store(value, Relaxed));
        heap.transaction.set(chain, link);
        Ok(words)
    }
}

/// For an object in a common area: the area's name, and how far into it the object lies. The caller
/// holds `TABLES`.
pub fn name_at(arena: &Arena, place: Place) -> Option<ShortText> {
    let offset = place.common_offset()?;
    let mut areas =
        arena.fixed().areas.iter().flat_map(|chain| arena.checked_list(chain, |area| &area.next));
    areas.find_map(|area| {
        let within = offset.checked_sub(area.start.get().checked_mul(8)?)?;
        let mut name = (within < area.bytes.get()).then(|| arena.read_text(&area.name))??;
        if within > 0 {
            let _ = write!(name, "+{within}");
        }
        Some(name)
    })
}
