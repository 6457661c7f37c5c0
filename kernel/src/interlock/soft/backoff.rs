//! How a participant passes the time between two looks. Nobody will wake it, so it spins, then
//! yields, then naps.

use crate::system::atomic::MODELLED;
use crate::system::thread;

/// A few microseconds in all: long enough for a holder that is running to leave. Compare the
/// `softmutex` workloads at 2 and 8 threads when changing either count.
const SPINS: u32 = if MODELLED { 0 } else { 16 };
const PAUSES_A_SPIN: u32 = 4;
/// A yield reaches only threads of the same priority, so there must be an end to them.
const YIELDS: u32 = 200;
fn yields() -> u32 { crate::system::spin::tune(13, 200) as u32 }
/// Each nap is this much longer than the last. Doubling would keep a convoy going, since every
/// hand-over in it waits for a nap to end.
const NAP_STEP_NANOS: u32 = 2_000;
const LONGEST_NAP_NANOS: u32 = 1_000_000;

/// The state of one wait. It is async-signal-safe and keeps `errno`.
#[derive(Default)]
pub struct Backoff {
    looks: u32,
}

impl Backoff {
    pub const fn new() -> Self {
        Self { looks: 0 }
    }

    /// Whether the wait has gone on so long that `wait` now leaves the processor.
    pub fn is_long(&self) -> bool {
        !(0..SPINS).contains(&self.looks)
    }

    pub fn wait(&mut self) {
        if self.looks >= SPINS + yields() {
            let naps = self.looks - (SPINS + yields()) + 1;
            thread::nap(naps.saturating_mul(NAP_STEP_NANOS).min(LONGEST_NAP_NANOS).into());
        } else if (0..SPINS).contains(&self.looks) {
            thread::relax(PAUSES_A_SPIN);
        } else {
            thread::give_way();
        }
        self.looks = self.looks.saturating_add(1);
    }
}
