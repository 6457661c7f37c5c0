//! Spinning, which is measured in time: a pause instruction differs tenfold between processors.

use super::atomic::MODELLED;
use super::clock::{self, Deadline, MICROSECOND, Nanos};
use super::processors;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A spin no longer than this is not counted, since that would cost as much as it does.
const BRIEF: Nanos = 2 * MICROSECOND;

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

    /// Whether `done` came to hold. It does not spin at all if there is no processor for the other side.
    pub fn until(self, deadline: Deadline, mut done: impl FnMut() -> bool) -> bool {
        if MODELLED {
            return false;
        }
        let allowed = processors::allowed().max(1 + u32::from(self.is_across));
        let processors = if allowed > 1 { allowed.min(processors::paid_for()) } else { 1 };
        if processors < 2 {
            return false;
        }
        let (start, mut gap, mut place) = (clock::now(), self.gaps.0, None);
        let mut now = start;
        loop {
            let next_look = now + gap;
            while {
                std::hint::spin_loop();
                now = clock::now();
                now < next_look
            } {}
            if done() {
                return true;
            } else if now - start >= self.span || Deadline::At(now) >= deadline {
                return false;
            } else if now - start >= BRIEF && place.is_none() {
                place = Counted::among(processors);
                if place.is_none() {
                    return false;
                }
            }
            gap = (gap * 2).min(self.gaps.1);
        }
    }
}

pub fn tune(index: usize, usual: u64) -> u64 {
    static ALL: [std::sync::OnceLock<Option<u64>>; 32] = [const { std::sync::OnceLock::new() }; 32];
    ALL[index].get_or_init(|| std::env::var(format!("T{index}")).ok()?.parse().ok()).unwrap_or(usual)
}
