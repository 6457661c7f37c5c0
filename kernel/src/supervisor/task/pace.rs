//! How a task tries for an ANY key before it queues, by what it has just been through. These are hints
//! that only the task itself reads and writes.

use crate::store::records::Pace;
use crate::system::atomic::MODELLED;
use crate::system::clock::{self, Deadline, MICROSECOND, Nanos};
use crate::system::spin::{Spin, tune};

impl Pace {
    pub fn reset(&self) {
        self.resumed.store_relaxed(0);
        self.pause.store_relaxed(0);
        self.has_clashed.store_relaxed(false);
        self.defers.store_relaxed(false);
    }

    /// For a task that is about to take a key past those that sleep in its queue.
    #[inline(always)]
    pub fn has_had_turn(&self) -> bool {
        let passes = self.passes.get().wrapping_add(1);
        self.passes.store_relaxed(passes);
        passes.is_multiple_of(32) && self.look_at_clock()
    }

    #[cold]
    fn look_at_clock(&self) -> bool {
        let now = clock::now();
        if now - self.looked.get() > tune(14, 1000_000) {
            self.resumed.store_relaxed(now);
        }
        self.looked.store_relaxed(now);
        self.defers.store_relaxed(now - self.resumed.get() >= tune(15, 200_000));
        self.defers.get()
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

    pub fn resume(&self) {
        self.resumed.store_relaxed(clock::now());
        self.defers.store_relaxed(false);
    }

    /// Repeats `attempt` for a while, outside any queue.
    pub fn persist(&self, deadline: Deadline, is_across: Option<bool>, has_queue: impl FnOnce() -> bool, mut attempt: impl FnMut() -> bool) -> bool {
        if MODELLED {
            return attempt();
        }
        let (shortest, longest) = (tune(0, 50), tune(1, 4 * MICROSECOND));
        let run: Nanos = clock::now().saturating_sub(self.resumed.get());
        let pause = if run < tune(2, 1000) { self.pause.get() * 2 } else if run < tune(3, 20000) { self.pause.get() * tune(9, 4) / 8 } else { 0 };
        let pause = pause.clamp(shortest, longest);
        self.pause.store_relaxed(pause);
        if pause >= tune(4, longest) && has_queue() {
            return false;
        }
        let spin = Spin { span: if is_across == Some(false) && run < tune(18, 0) { 0 } else { tune(5, 10 * MICROSECOND) }, gaps: (pause, pause.max(tune(6, 500))), is_across: is_across == Some(true) };
        let has_won = spin.until(deadline, attempt);
        if has_won {
            self.resume();
        }
        has_won
    }
}
