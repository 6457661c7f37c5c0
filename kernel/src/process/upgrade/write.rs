//! Puts an old kernel's contents into a new one. It uses the kernel's own operations, and knows
//! nothing of where they put things.
//!
//! Areas are copied as they are. So the words of keys, semaphores, condition variables and ECBs,
//! and the task ids in them, must mean in today's format what they meant in the old one.

use super::contents::{Contents, locate};
use crate::error::Result;
use crate::store::field::Bits;
use crate::store::records::TaskId;
use crate::supervisor::queue::entry::Scope;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;

const WORDS_AT_A_TIME: usize = 1 << 13;

/// `kernel` is empty, and no other process has it. `read` gets the words at an offset of the old file.
pub fn fill(
    kernel: &Kernel,
    contents: &Contents,
    read: impl Fn(usize, &mut [u64]) -> Result<()>,
) -> Result<()> {
    let mut starts = Vec::new();
    let mut buffer = vec![0; WORDS_AT_A_TIME];
    for area in &contents.areas {
        let (words, _) = kernel.area(&area.name, area.bytes, &[])?;
        starts.push(words.as_ptr().addr());
        let offsets = (area.offset..).step_by(WORDS_AT_A_TIME * 8);
        for (offset, words) in offsets.zip(words.chunks(WORDS_AT_A_TIME)) {
            read(offset, &mut buffer[..words.len()])?;
            // The area is zero already, and a page that is left alone need not be written out.
            let changed = words.iter().zip(&buffer).filter(|&(_, &value)| value != 0);
            changed.for_each(|(word, &value)| word.store(value, Relaxed));
        }
    }
    for old in &contents.labels {
        // No program can reach an object that lies in no area.
        let Some((area, within)) = locate(&contents.areas, old.offset) else { continue };
        let place = kernel.place_at(starts[area] + within);
        kernel.within(Scope::of(kernel.partition(place)), |section| {
            section.set_label(place, &old.name).map(|()| {
                let label = section.label(place);
                label.inspect(|label| {
                    label.count_waits(old.waits, old.total_wait, old.longest_wait)
                });
            })
        })?;
    }
    for dead in &contents.dead {
        let id = TaskId::from_bits(dead.id);
        kernel.remember(id, dead.thread, dead.name.as_deref());
    }
    // Every reader is dead, so no key's count of them may pass for up to date.
    kernel.arena.header().reader_deaths.store_relaxed(contents.reader_deaths.wrapping_add(1));
    kernel.restore_slots(&contents.generations)
}
