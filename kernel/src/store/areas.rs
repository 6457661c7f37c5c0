//! Common areas: named blocks of the kernel's memory, which last as long as the kernel. A record
//! never changes once it is on its chain, so only making one takes a lock.

use crate::error::{Error, Result};
use crate::store::arena::Arena;
use crate::store::field::{Link, Record, Scratch};
use crate::store::heap::Heap;
use crate::store::place::{PARTITIONS, Place};
use crate::store::records::Area;
use crate::store::text::{ShortText, TextWords};
use crate::system::atomic::{Relaxed, Word};
use crate::text::Quoted;
use std::fmt::Write;

fn chain_index(arena: &Arena, name: &[u8]) -> usize {
    TextWords::from(name).hash() as usize % arena.fixed().areas.len()
}

/// The partition whose holder may make the area of this name.
pub fn partition(arena: &Arena, name: &[u8]) -> usize {
    chain_index(arena, name) % PARTITIONS
}

/// Acquire pairs with the Release in `add`.
fn on_chain<'k>(
    arena: &'k Arena,
    head: &Scratch<Link<Area>>,
) -> impl Iterator<Item = &'k Area> + use<'k> {
    let first = Some(head.load_acquire()).filter(|link| !link.is_none());
    let first: Option<&Area> = first.and_then(|link| arena.checked_at(link.index()));
    let rest = first.map(|first| arena.checked_list(&first.next, |area| &area.next));
    first.into_iter().chain(rest.into_iter().flatten())
}

pub fn find<'k>(arena: &'k Arena, name: &[u8]) -> Option<&'k Area> {
    on_chain(arena, &arena.fixed().areas[chain_index(arena, name)])
        .find(|area| arena.text_is(&area.name, name))
}

/// The words of an area that was asked for by this name and size.
pub fn words_of<'k>(
    arena: &'k Arena,
    area: &Area,
    name: &[u8],
    bytes: usize,
) -> Result<&'k [Word]> {
    if area.bytes.get() != bytes {
        return Err(Error::invalid(format_args!(
            "the common area {} has a size of {} bytes, not {bytes}",
            Quoted(name),
            area.bytes.get()
        )));
    }
    arena.words(area.start.get(), bytes.div_ceil(8))
}

/// Makes an area that starts with the words `first` and is otherwise zero, and commits. The heap is
/// that of its [`partition`].
pub fn add<'k>(heap: Heap<'k>, name: &[u8], bytes: usize, first: &[u64]) -> Result<&'k Area> {
    let arena = heap.transaction.arena;
    let head = &arena.fixed().areas[chain_index(arena, name)];
    let make = || {
        let (area, _, fresh) = heap.allocate::<Area>(Area::WORDS)?;
        fresh.init(&area.next, head.get());
        fresh.init(&area.name, heap.new_text(name)?);
        fresh.init(&area.bytes, bytes);
        fresh.init(&area.start, arena.carve(bytes.div_ceil(8))?);
        let words = words_of(arena, area, name, bytes)?;
        words.iter().zip(first).for_each(|(word, &value)| word.store(value, Relaxed));
        Ok::<_, Error>(area)
    };
    let area = make().inspect_err(|_| heap.transaction.abort())?;
    heap.transaction.commit();
    head.store_release(arena.link(area));
    Ok(area)
}

/// For an object in a common area: the area's name, and how far into it the object lies.
pub fn name_at(arena: &Arena, place: Place) -> Option<ShortText> {
    let offset = place.common_offset()?;
    let mut areas = arena.fixed().areas.iter().flat_map(|head| on_chain(arena, head));
    areas.find_map(|area| {
        let within = offset.checked_sub(area.start.get().checked_mul(8)?)?;
        let mut name = (within < area.bytes.get()).then(|| arena.read_text(&area.name))??;
        if within > 0 {
            let _ = write!(name, "+{within}");
        }
        Some(name)
    })
}
