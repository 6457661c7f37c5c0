//! How a participant passes the time between two looks. Nobody will wake it, so it spins, and then
//! naps. It never yields, which beside a busy thread would give away a whole time slice.

use crate::system::clock::{MICROSECOND, MILLISECOND, Nanos};
use crate::system::spin::{Spin, Spinning};
use crate::system::thread;

/// Longer than the shortest nap, so that two participants that have napped in turn get back to
/// spinning. Checked on `softmutex-2` and `interlock-2`.
const SPIN: Spin = Spin::brief(100 * MICROSECOND);
/// Each nap is this much longer than the last. Doubling would keep a convoy going, since every
/// hand-over in it waits for a nap to end.
const NAP_STEP: Nanos = 2 * MICROSECOND;
const LONGEST_NAP: Nanos = MILLISECOND;

/// The state of one wait. It is async-signal-safe and keeps `errno`.
#[derive(Default)]
pub enum Backoff {
    #[default]
    Fresh,
    Spinning(Spinning),
    /// The length of the last nap.
    Napping(Nanos),
}

impl Backoff {
    pub const fn new() -> Self {
        Self::Fresh
    }

    /// Whether the wait has gone on so long that `wait` now leaves the processor.
    pub fn is_long(&self) -> bool {
        matches!(self, Self::Napping(_))
    }

    pub fn wait(&mut self) {
        if let Self::Fresh = self {
            *self = SPIN.begin().map_or(Self::Napping(0), Self::Spinning);
        }
        match self {
            Self::Spinning(spinning) => {
                spinning.pause();
                if spinning.is_over() {
                    *self = Self::Napping(0);
                }
            }
            Self::Napping(nap) => {
                *nap = (*nap + NAP_STEP).min(LONGEST_NAP);
                thread::nap(*nap);
            }
            Self::Fresh => {}
        }
    }
}
