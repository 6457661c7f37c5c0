//! A wait-free register of any size, with one writer. A reader pins the current buffer with one
//! addition, and the writer fills only a buffer that nobody has pinned.

use super::probe::{Event, Probe};
use crate::system::atomic::{AtomicU64, SeqCst};
use std::cell::UnsafeCell;

/// Pins are counted above a word's low byte. The counts wrap, which is harmless: only their
/// difference is used, and that is at most the number of participants.
const PIN: u64 = 1 << 8;

fn buffer_of(current: u64) -> usize {
    (current % PIN) as usize
}

#[repr(align(64))]
pub struct Register<T> {
    /// The buffer that holds the value, and the pins taken on it since it was published.
    current: AtomicU64,
    buffers: Box<[Buffer<T>]>,
}

struct Buffer<T> {
    /// Pins taken, less pins given back. The former are added when the buffer stops being current.
    pins: AtomicU64,
    value: UnsafeCell<T>,
}

// SAFETY: readers share a buffer's value, and the writer replaces it only when it has no readers.
unsafe impl<T: Send + Sync> Sync for Register<T> {}

impl<T> Register<T> {
    /// Each of the `n - 1` others may pin a buffer for ever, one is current, and one is to fill.
    pub fn new(n: usize, blank: impl Fn() -> T) -> Self {
        let buffer = |_| Buffer { pins: AtomicU64::new(0), value: UnsafeCell::new(blank()) };
        Self { current: AtomicU64::new(0), buffers: (0..=n).map(buffer).collect() }
    }

    /// If `look` panics its pin stays, as that of a participant that has stopped.
    pub fn read(&self, probe: impl Probe, look: impl FnOnce(&T)) {
        probe(Event::Step);
        let buffer = &self.buffers[buffer_of(self.current.fetch_add(PIN, SeqCst))];
        // SAFETY: the writer leaves a buffer alone while it is current or pinned.
        look(unsafe { &*buffer.value.get() });
        probe(Event::Substep);
        buffer.pins.fetch_sub(PIN, SeqCst);
    }

    /// `fill` is given some older value to overwrite.
    ///
    /// # Safety
    ///
    /// No other write to this register is in progress.
    pub unsafe fn write(&self, probe: impl Probe, fill: impl FnOnce(&mut T)) {
        probe(Event::Substep);
        let old = buffer_of(self.current.load(SeqCst));
        // Only the current buffer gains pins, so one pass finds a free one.
        let free = (0..self.buffers.len()).filter(|&index| index != old).find(|&index| {
            probe(Event::Substep);
            self.buffers[index].pins.load(SeqCst) == 0
        });
        let free = free.expect("each other participant pins at most one buffer");
        // SAFETY: its readers have all left, no new one can reach it, and this is the only writer.
        fill(unsafe { &mut *self.buffers[free].value.get() });
        probe(Event::Step);
        let retired = self.current.swap(free as u64, SeqCst);
        probe(Event::Substep);
        self.buffers[old].pins.fetch_add(retired - old as u64, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wait_free::probe::unobserved;

    #[test]
    fn a_pin_holds_when_the_count_wraps() {
        let register = Register::new(2, || 0);
        // As after 2^56 - 1 reads.
        register.current.store(PIN.wrapping_neg(), SeqCst);
        register.buffers[0].pins.store(PIN, SeqCst);
        register.read(unobserved, |pinned| {
            for value in 1..10 {
                // SAFETY: there is one thread.
                unsafe { register.write(unobserved, |buffer| *buffer = value) };
                assert_ne!(buffer_of(register.current.load(SeqCst)), 0);
            }
            assert_eq!(*pinned, 0);
        });
        assert_eq!(register.buffers[0].pins.load(SeqCst), 0);
        register.read(unobserved, |latest| assert_eq!(*latest, 9));
    }
}
