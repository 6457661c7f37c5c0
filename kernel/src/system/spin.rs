//! Spinning, which is measured in time: a pause instruction differs tenfold between processors.

use super::atomic::MODELLED;
use super::clock::{self, Deadline, MICROSECOND, Nanos};
use super::processors;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A spin no longer than this is not counted, since that would cost as much as it does.
const BRIEF: Nanos = 2 * MICROSECOND;

/// A timed wait spins for no more than its time over this. Linux makes a thread at nice 19 pay for its
/// spin 68 times over beside each busy thread, and runs it late if it has not by its deadline.
const PART_OF_TIMEOUT: Nanos = 1000;

/// The threads of this process that have spun for longer.
#[repr(align(128))]
struct Spinners(AtomicU32);
static SPINNERS: Spinners = Spinners(AtomicU32::new(0));

/// For the child of a fork.
pub fn forget_spinners() {
    SPINNERS.0.store(0, Relaxed);
}

/// A place among the spinners, who always leave a processor to those that they wait for.
struct Counted;

impl Counted {
    fn among(processors: u32) -> Option<Self> {
        let join = |others: u32| (others + 1 < processors).then_some(others + 1);
        SPINNERS.0.fetch_update(Relaxed, Relaxed, join).ok().map(|_| Self)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        let _ = SPINNERS.0.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }
}

#[derive(Clone, Copy)]
pub struct Spin {
    /// The longest that it lasts.
    pub span: Nanos,
    /// The first gap between looks, which doubles up to the longest.
    pub gaps: (Nanos, Nanos),
    /// The other side is known to run on a processor that this thread may not have.
    pub is_across: bool,
}

impl Spin {
    /// For something that another thread does in a few instructions.
    pub const fn brief(span: Nanos) -> Self {
        Self { span, gaps: (0, 0), is_across: false }
    }

    /// None if there is no processor for the other side.
    pub fn begin(self) -> Option<Spinning> {
        if MODELLED {
            return None;
        }
        let allowed = processors::allowed().max(1 + u32::from(self.is_across));
        let processors = if allowed > 1 { allowed.min(processors::paid_for()) } else { 1 };
        (processors > 1).then(clock::now).map(|now| Spinning {
            spin: self,
            processors,
            start: now,
            now,
            place: None,
        })
    }

    /// Whether `done` came to hold. It looks at least once, if it spins at all.
    pub fn until(self, deadline: Deadline, mut done: impl FnMut() -> bool) -> bool {
        let Some(mut spinning) = self.begin() else { return false };
        if let Deadline::At(end) = deadline {
            spinning.spin.span =
                self.span.min(end.saturating_sub(spinning.start) / PART_OF_TIMEOUT);
        }
        loop {
            spinning.pause();
            if done() {
                return true;
            } else if spinning.is_over() {
                return false;
            }
        }
    }
}

/// A spin that has begun.
pub struct Spinning {
    spin: Spin,
    processors: u32,
    start: Nanos,
    now: Nanos,
    place: Option<Counted>,
}

impl Spinning {
    /// Passes the time until the next look.
    pub fn pause(&mut self) {
        let (gap, longest) = self.spin.gaps;
        let next_look = self.now + gap;
        while {
            std::hint::spin_loop();
            self.now = clock::now();
            self.now < next_look
        } {}
        self.spin.gaps.0 = (gap * 2).min(longest);
    }

    /// Whether its time is up, or too many others are spinning.
    pub fn is_over(&mut self) -> bool {
        let spun = self.now - self.start;
        if (BRIEF..self.spin.span).contains(&spun) && self.place.is_none() {
            self.place = Counted::among(self.processors);
            return self.place.is_none();
        }
        spun >= self.spin.span
    }
}
