//! Measures the heap that each array takes.

use crate::arrays::{Array, CONTENDERS};
use crate::heading;
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

const PARTICIPANTS: usize = 64;
const UPDATES_EACH: u64 = 1000;

/// Off while calls are timed.
static COUNTING: AtomicBool = AtomicBool::new(false);
static LIVE: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

fn count(bytes: isize) {
    if COUNTING.load(Relaxed) {
        PEAK.fetch_max(LIVE.fetch_add(bytes, Relaxed) + bytes, Relaxed);
    }
}

struct Counting;

// SAFETY: it passes every call to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn update_and_scan(me: &mut dyn Array) {
    for value in 1..=UPDATES_EACH {
        me.update(value);
        me.scan();
    }
}

pub fn report() {
    let caption = format!(
        "KiB of heap at n = {PARTICIPANTS}. The peak is over {UPDATES_EACH} updates and scans by a \
         thread for each participant, and includes what starting the threads allocates."
    );
    heading(&caption, "array | when made | peak");
    COUNTING.store(true, Relaxed);
    for contender in CONTENDERS {
        LIVE.store(0, Relaxed);
        PEAK.store(0, Relaxed);
        let mut handles = (contender.make)(PARTICIPANTS);
        let made = LIVE.load(Relaxed);
        std::thread::scope(|scope| {
            for me in &mut handles {
                scope.spawn(|| update_and_scan(&mut **me));
            }
        });
        println!("| {} | {} | {} |", contender.name, made / 1024, PEAK.load(Relaxed) / 1024);
    }
    COUNTING.store(false, Relaxed);
}
