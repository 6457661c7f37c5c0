//! How a task waits for a condition: by spinning while that pays, and then asleep on a futex.
//! It uses only loads, stores and fences, so it serves every interlock and signal handlers too.

use crate::store::records::{Parker, SpinMisses};
use crate::supervisor::task::pace::may_offer;
use crate::system::atomic::{MODELLED, SeqCst, Word, fence};
use crate::system::clock::{self, Deadline, MICROSECOND, Nanos};
use crate::system::robust::{self, RobustMutex};
use crate::system::{futex, thread};

/// Longer than it takes to wake a thread on an idle core, so that two tasks that have fallen
/// asleep in turn get back to spinning. Checked on `ecb-pairs-1`.
const SPIN: Nanos = 80 * MICROSECOND;
/// For a task whose last waker ran on its own processor, and may still. Chosen on `buffer-4x4`.
const NEAR_SPIN: Nanos = 4 * MICROSECOND;
/// A task whose spins keep missing skips up to 2^this waits before it tries again. Checked on
/// `ecb-pairs-4`.
const MOST_MISSES: u32 = 10;
/// Linux's time slices are longer than this.
const SLICE: Nanos = 500 * MICROSECOND;
/// An offer that lost a time slice is not repeated until the loss comes to this for each wait: a
/// twentieth of a sleep and a wake-up. Checked on `ecb-neighbours`.
const LOSS_PER_WAIT: Nanos = 150;

impl Parker {
    /// Forgets what the slot's last task learned.
    pub fn reset(&self) {
        self.waker.store_relaxed(0);
        self.spins.store_relaxed(SpinMisses::default());
        self.yield_backoff.store_relaxed(0);
    }

    /// Call after making the task's condition true. If the result is true, call `wake`.
    ///
    /// This fence and the one in `sleep` order the two sides: either the waker sees `asleep`,
    /// or the task sees its condition.
    #[must_use]
    pub fn unpark(&self) -> bool {
        fence(SeqCst);
        let asleep = self.asleep.get();
        if asleep {
            self.waker.store_relaxed(thread::processor());
            self.asleep.store_racing(false);
        }
        asleep
    }

    pub fn wake(&self, shared: bool) {
        futex::wake(self.asleep.word(), shared);
    }

    /// A hint, which may be wrong either way.
    pub fn is_asleep(&self) -> bool {
        self.asleep.get()
    }

    /// Sleeps unless `done` holds, until it is unparked or the deadline, or for no reason.
    pub fn sleep(&self, deadline: Deadline, shared: bool, done: impl FnOnce() -> bool) {
        self.park(done, |word, asleep| futex::wait(word, asleep, deadline, shared));
    }

    /// As `sleep`, in a shared kernel, where a death wakes it too. True if the bell has rung.
    pub fn listen(
        &self,
        deadline: Deadline,
        watched: Option<&RobustMutex>,
        bell: &Word,
        done: impl FnOnce() -> bool,
    ) -> bool {
        let mut has_rung = false;
        self.park(done, |word, asleep| {
            match robust::listen((word, asleep), watched, bell, deadline) {
                Some(heard) => has_rung = heard,
                None => futex::wait(word, asleep, deadline, true),
            }
        });
        has_rung
    }

    fn park(&self, done: impl FnOnce() -> bool, wait: impl FnOnce(&Word, u32)) {
        self.asleep.store_racing(true);
        fence(SeqCst);
        if !done() {
            wait(self.asleep.word(), true.into());
        }
        self.asleep.store_racing(false);
    }

    /// For a task that has reason to expect a long wait.
    pub fn skip_next_spin(&self) {
        let spins = self.spins.get();
        self.spins.store_relaxed(SpinMisses { skips: spins.skips.max(1), ..spins });
    }

    /// Whether the task was last woken from the processor that it is on.
    fn is_near_waker(&self) -> bool {
        let waker = self.waker.get();
        waker != 0 && waker == thread::processor()
    }

    /// Spins until `done` holds, if whoever makes it so is likely to be running. The pause between
    /// looks doubles up to `longest_pause`.
    pub fn spin(&self, deadline: Deadline, longest_pause: u32, done: impl FnMut() -> bool) -> bool {
        if MODELLED {
            return false;
        }
        let spins = self.spins.get();
        if let Some(skips) = spins.skips.checked_sub(1) {
            self.spins.store_relaxed(SpinMisses { skips, ..spins });
            return false;
        }
        let span = if self.is_near_waker() { NEAR_SPIN } else { SPIN };
        let hit = spin_for(span, deadline, longest_pause, done);
        let misses = if hit { 0 } else { (spins.misses + 1).min(MOST_MISSES) };
        self.spins.store_relaxed(SpinMisses { misses, skips: (1 << misses) / 4 });
        hit
    }

    /// As `spin`, for a task that is in no queue, and so cannot be handed anything while it is away.
    pub fn linger(
        &self,
        deadline: Deadline,
        longest_pause: u32,
        mut done: impl FnMut() -> bool,
    ) -> bool {
        self.spin(deadline, longest_pause, &mut done)
            || self.is_near_waker() && self.offer(deadline, done)
    }

    /// Lets a partner on the same processor run. That costs less than a sleep and a wake-up, unless
    /// some other thread takes the processor for a whole time slice.
    #[cold]
    fn offer(&self, deadline: Deadline, mut done: impl FnMut() -> bool) -> bool {
        if let Some(yield_backoff) = self.yield_backoff.get().checked_sub(1) {
            self.yield_backoff.store_relaxed(yield_backoff);
            return false;
        }
        if !may_offer(deadline) {
            return false;
        }
        let start = clock::now();
        thread::give_way();
        let away = clock::now() - start;
        if away >= SLICE {
            self.yield_backoff.store_relaxed(away.min(10 * SLICE) / LOSS_PER_WAIT);
        }
        done()
    }
}

/// Spins for about `span` until `done` holds, with pauses that double up to `longest_pause`.
fn spin_for(
    span: Nanos,
    deadline: Deadline,
    longest_pause: u32,
    mut done: impl FnMut() -> bool,
) -> bool {
    /// The clock costs about one pause, so most spins are over before it is first read.
    const PAUSES_PER_READING: u32 = 32;
    let (mut pause, mut paused, mut until) = (1, 0, None);
    loop {
        thread::relax(pause);
        if done() {
            return true;
        }
        paused += pause;
        pause = (pause * 2).min(longest_pause);
        if paused >= PAUSES_PER_READING {
            paused = 0;
            if until.get_or_insert_with(|| deadline.within(span)).has_passed() {
                return false;
            }
        }
    }
}
