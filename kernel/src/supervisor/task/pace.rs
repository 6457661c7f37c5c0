//! How a task goes about [taking turns](crate::services::key::turns) at an ANY key, by what it has
//! just been through. These are hints, which only the task itself writes.

use crate::store::records::{Pace, Stint};
use crate::system::atomic::MODELLED;
use crate::system::clock::{self, Deadline, MICROSECOND, MILLISECOND, Nanos};
use crate::system::spin::Spin;

/// How long a task may keep passing a key's sleepers. Longer turns cost `saturate-64` its even shares,
/// and shorter ones its rate.
const TURN: Nanos = 300 * MICROSECOND;
/// It looks at the clock once in so many passes.
const STRIDE: u64 = 32;
/// A stride that takes longer begins a new turn: the task leaves the key alone often enough.
const LONGEST_STRIDE: Nanos = MILLISECOND;

/// About what it costs to sleep and be woken.
const SPIN: Nanos = 12 * MICROSECOND;
/// The first pause after a clash is between these. It doubles while clashes come at once, halves while
/// they come soon, and otherwise starts again. Chosen on `saturate-2` and `outside-2`.
const PAUSES: (Nanos, Nanos) = (50, 4 * MICROSECOND);
const AT_ONCE: Nanos = MICROSECOND;
const SOON: Nanos = 20 * MICROSECOND;
/// A task that clashes this soon after a wake-up from its own processor has displaced the holder.
const JUST_WOKEN: Nanos = 3 * MICROSECOND;

impl Pace {
    pub fn reset(&self) {
        self.pause.store_relaxed(0);
        self.has_clashed.store_relaxed(false);
        self.stint.store_relaxed(Stint::Cool);
    }

    /// For a task that has come out of a queue.
    pub fn resume(&self) {
        self.resumed.store_relaxed(clock::now());
        self.stint.store_relaxed(Stint::Cool);
    }

    /// For a task that is about to queue. It is hot if it has only just got past its last clash.
    pub fn note_wait(&self) {
        if !self.defers() {
            let is_soon =
                !MODELLED && clock::now().saturating_sub(self.resumed.get()) < SPIN + SOON;
            self.stint.store_relaxed(if is_soon { Stint::Hot } else { Stint::Cool });
        }
    }

    /// For an uncontended path that has found another task in its way.
    #[inline(always)]
    pub fn note_clash(&self) {
        self.has_clashed.store_relaxed(true);
    }

    /// Whether that has just happened. Asking clears it.
    #[inline]
    pub fn has_clashed(&self) -> bool {
        let has_clashed = self.has_clashed.get();
        self.has_clashed.store_relaxed(false);
        has_clashed
    }

    /// For a task that is about to take a key past its sleepers. True if it is time to `take_stock`.
    #[inline(always)]
    pub fn count_pass(&self) -> bool {
        let passes = self.passes.get().wrapping_add(1);
        self.passes.store_relaxed(passes);
        passes.is_multiple_of(STRIDE)
    }

    /// Ends the task's turn if it is up. True if its last passes were at most `hot_gap` apart.
    pub fn take_stock(&self, hot_gap: Nanos) -> bool {
        let now = clock::now();
        let stride = now.saturating_sub(self.looked.get());
        self.looked.store_relaxed(now);
        if stride > LONGEST_STRIDE {
            self.resumed.store_relaxed(now);
        }
        let is_hot = stride <= STRIDE * hot_gap;
        self.stint.store_relaxed(match now.saturating_sub(self.resumed.get()) >= TURN {
            true => Stint::Over,
            false if is_hot => Stint::Hot,
            false => Stint::Cool,
        });
        is_hot
    }

    pub fn is_hot(&self) -> bool {
        self.stint.get() == Stint::Hot && clock::now().saturating_sub(self.looked.get()) < SOON
    }

    /// Whether it lets those that are waiting go first.
    #[inline(always)]
    pub fn defers(&self) -> bool {
        self.stint.get() == Stint::Over
    }

    #[inline]
    pub fn stop_deferring(&self) {
        if self.defers() {
            self.stint.store_relaxed(Stint::Cool);
        }
    }

    /// Repeats `attempt` for a while, outside any queue. `is_across` is what the task's parker says.
    pub fn persist(
        &self,
        deadline: Deadline,
        is_across: Option<bool>,
        mut attempt: impl FnMut() -> bool,
    ) {
        let run = clock::now().saturating_sub(self.resumed.get());
        if MODELLED || is_across == Some(false) && run < JUST_WOKEN {
            attempt();
            return;
        }
        let pause = match run {
            ..AT_ONCE => self.pause.get() * 2,
            AT_ONCE..SOON => self.pause.get() / 2,
            _ => 0,
        };
        let pause = pause.clamp(PAUSES.0, PAUSES.1);
        self.pause.store_relaxed(pause);
        let gaps = (pause, PAUSES.1);
        if (Spin { span: SPIN, gaps, is_across: is_across == Some(true) }).until(deadline, attempt)
        {
            self.resumed.store_relaxed(clock::now());
        }
    }
}
