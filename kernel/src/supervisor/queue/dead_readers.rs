//! The uncounted readers that have died. Their keys may be gone, so each partition keeps the news
//! until someone looks at the key.

use crate::store::field::Record;
use crate::store::place::Place;
use crate::store::records::DeadReader;
use crate::supervisor::queue::section::Section;

/// It commits. Without memory, the key's next taker is not told.
pub fn add(section: &Section<'_>, place: Place, serial: u32) {
    let partition = place.partition(section.kernel.member());
    let newest = &section.arena.fixed().partitions[partition].dead_readers;
    // This also drops any for an earlier key at that place.
    take(section, place, serial);
    section.commit();
    if let Ok((dead, link, fresh)) =
        section.heap(partition).allocate::<DeadReader>(DeadReader::WORDS)
    {
        fresh.init(&dead.next, newest.get());
        fresh.init(&dead.place, place);
        fresh.init(&dead.serial, serial);
        section.set(newest, link);
    }
    section.commit();
}

/// Whether one has died reading this key. The news is given only once.
pub fn take(section: &Section<'_>, place: Place, serial: u32) -> bool {
    let (arena, partition) = (section.arena, place.partition(section.kernel.member()));
    let mut before = &arena.fixed().partitions[partition].dead_readers;
    while let Some(dead) = arena.follow(before) {
        if dead.place.get() == place {
            let is_of_key = dead.serial.get() == serial;
            section.set(before, dead.next.get());
            section.heap(partition).free(arena.link(dead), DeadReader::WORDS);
            return is_of_key;
        }
        before = &dead.next;
    }
    false
}
