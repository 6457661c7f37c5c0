//! The snapshot takes all its memory when it is made. This is a program of its own, for the sake of
//! its allocator.

#![cfg(not(loom))]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};
use udegi::wait_free::{Snapshot, raw, snapshot};

thread_local! {
    /// The bytes that this thread has ever asked for.
    static ASKED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ASKED.set(ASKED.get() + layout.size());
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Stops the first participant before access number `access` of an update, makes `calls` calls on
/// the others, and lets it finish. False if the update had fewer accesses.
fn call_around_a_stop(handles: &mut [Snapshot<u64>], access: usize, calls: u64) -> bool {
    let (stopped, others) = handles.split_first_mut().unwrap();
    let (count, others, accesses) = (others.len(), RefCell::new(others), Cell::new(0));
    raw::update(stopped, 1, |_| {
        if accesses.replace(accesses.get() + 1) != access {
            return;
        }
        let mut others = others.borrow_mut();
        for turn in 0..calls / 2 {
            let me = &mut others[turn as usize % count];
            let place = me.participant();
            me.update(turn);
            assert_eq!(me.scan()[place], turn);
        }
    });
    accesses.get() > access
}

#[test]
fn ten_million_calls_allocate_nothing_while_a_participant_is_stopped() {
    let mut handles = snapshot(3, 0).unwrap();
    let before = ASKED.get();
    // By then it has announced a round, and is reading the segments.
    assert!(call_around_a_stop(&mut handles, 14, 10_000_000));
    assert_eq!(ASKED.get(), before);
}

#[test]
fn sixty_four_participants_take_under_24_mib_wherever_one_stops() {
    let at_first = ASKED.get();
    let mut handles = snapshot(64, 0).unwrap();
    let made = ASKED.get();
    assert!((1 << 20..24 << 20).contains(&(made - at_first)), "{} bytes", made - at_first);
    let stops = (0..).take_while(|&access| call_around_a_stop(&mut handles, access, 130)).count();
    assert!(stops > 128);
    assert_eq!(ASKED.get(), made);
}
