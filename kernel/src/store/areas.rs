//! Common areas: named blocks of the kernel's memory, which last as long as the kernel.

use crate::error::{Error, Result};
use crate::store::arena::LINE;
use crate::store::field::{Field, Link, Record};
use crate::store::labels::check_name;
use crate::store::text::{Text, TextWords};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Place;
use crate::text::Quoted;

/// The line before an area's own words.
#[repr(C)]
pub struct Area {
    pub next: Field<Link<Area>>,
    pub name: Field<Link<Text>>,
    pub bytes: Field<usize>,
    spare: [Field<u64>; LINE - 3],
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Area {}

impl<'k> Section<'k> {
    fn area_chain(&self, name: &[u8]) -> &'k Field<Link<Area>> {
        let layout = &self.arena().layout;
        self.arena().bucket(layout.area_table(), layout.area_buckets, TextWords::from(name).hash())
    }

    pub fn area(&self, name: &[u8]) -> Option<&'k Area> {
        let mut chain = self.arena().list(self.area_chain(name), |area| &area.next);
        chain.find(|area| self.arena().text_is(&area.name, name))
    }

    pub fn words_of(&self, area: &Area) -> &'k [Field<u64>] {
        self.arena()
            .run(self.arena().link(area).index() + Area::WORDS, area.bytes.get().div_ceil(8))
    }

    /// The area of this name. If it is new, it starts with the words `first` and is otherwise zero.
    pub fn common(&self, name: &[u8], bytes: usize, first: &[u64]) -> Result<&'k [Field<u64>]> {
        check_name(name)?;
        if name.is_empty() || bytes == 0 {
            return Err(Error::invalid("a common area needs a name, and a size above 0"));
        }
        if let Some(area) = self.area(name) {
            let (name, known) = (Quoted(name), area.bytes.get());
            let differs = || {
                Error::invalid(format!(
                    "the common area {name} has a size of {known} bytes, not {bytes}"
                ))
            };
            return (known == bytes).then(|| self.words_of(area)).ok_or_else(differs);
        }
        let arena = self.arena();
        let text = arena.new_text(self, name)?;
        let block =
            arena.carve_zeroed(self, (Area::WORDS + bytes.div_ceil(8)).next_multiple_of(LINE));
        let area: &Area = arena.at(block.inspect_err(|_| arena.free_text(self, text))?);
        self.set(&area.next, self.area_chain(name).get());
        self.set(&area.name, text);
        self.set(&area.bytes, bytes);
        self.set(self.area_chain(name), arena.link(area));
        self.words_of(area).iter().zip(first).for_each(|(word, &value)| self.set(word, value));
        Ok(self.words_of(area))
    }

    /// For an object in a common area: the area's name, and how far into it the object lies.
    pub fn name_by_area(&self, place: Place) -> Option<Vec<u8>> {
        let (arena, offset) = (self.arena(), place.common_offset()?);
        let chains: &[Field<Link<Area>>] =
            arena.run(arena.layout.area_table(), arena.layout.area_buckets);
        chains.iter().flat_map(|chain| arena.list(chain, |area| &area.next)).find_map(|area| {
            let start = (arena.link(area).index() + Area::WORDS) * 8;
            let within = offset.checked_sub(start).filter(|&within| within < area.bytes.get())?;
            let mut name = arena.read_text(&area.name)?;
            if within > 0 {
                name.extend(format!("+{within}").bytes());
            }
            Some(name)
        })
    }
}
