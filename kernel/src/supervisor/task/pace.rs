//! How a task paces itself under contention, by what it has just been through. These are hints that
//! only the task itself reads and writes, and none of them changes the order of a queue.

use crate::store::records::{Contention, Pace};
use crate::system::atomic::MODELLED;
use crate::system::clock::{self, Deadline, MICROSECOND, MILLISECOND, Nanos};
use crate::system::{scheduler, thread};

/// A run shorter than this costs less than a hand-off between two running tasks. Chosen on `enq-2`
/// and `readers-4`.
const INSTANT: Nanos = 4 * MICROSECOND;
/// A run shorter than this costs less than waking a sleeper. Chosen on `fifo-16`.
const MOMENT: Nanos = 10 * MICROSECOND;
/// After so long, a clash says nothing about the next.
const WHILE: Nanos = 50 * MICROSECOND;

/// The first pause after a clash, at its shortest and at its longest. Chosen on `readers-4`.
const FIRST_PAUSES: (u32, u32) = (4, 256);
/// The longest of the later pauses, the pauses before the first offer of the processor, and the most
/// looks. Chosen on `saturate-16` and `saturate-64`, for the slowest thread's share.
const LONGEST_PAUSE: u32 = 64;
const PAUSES_BEFORE_OFFER: u32 = 24;
const LOOKS: u32 = 32;
/// The longest that a task stays outside a queue, even if it has had no processor to look with.
const PERSISTENCE: Nanos = MILLISECOND;

/// How long a task keeps out of a convoy of sleepers, and the most waiters that can be served
/// meanwhile. Chosen on `fifo-16`.
const NAP: Nanos = 500 * MICROSECOND;
const LONGEST_CONVOY: usize = 32;
/// The pauses for which it keeps out of one that spins. Chosen on `enq-2`.
const BREATHER: u32 = 512;

/// Longer than an offer of the processor takes, when a few busy threads accept it.
const FEW_SLICES: Nanos = 20 * MILLISECOND;

/// Whether the calling task can afford to offer its processor in a wait with this deadline.
pub fn may_offer(deadline: Deadline) -> bool {
    (deadline == Deadline::Never || deadline.within(FEW_SLICES) < deadline)
        && !scheduler::is_realtime()
}

/// What a task does after a hand-off, once it holds no lock.
#[derive(Clone, Copy)]
pub enum Backoff {
    None,
    Pause,
    Offer,
    Nap,
}

impl Pace {
    pub fn reset(&self) {
        self.resumed.store_relaxed(0);
        self.pause.store_relaxed(0);
        self.contention.store_relaxed(Contention::Calm);
    }

    pub fn resume(&self) {
        self.resumed.store_relaxed(clock::now());
    }

    fn run_until(&self, now: Nanos) -> Nanos {
        if MODELLED { Nanos::MAX } else { now.saturating_sub(self.resumed.get()) }
    }

    fn take_contention(&self) -> Contention {
        let contention = self.contention.get();
        self.contention.store_relaxed(Contention::Calm);
        contention
    }

    /// For an uncontended path that has found another task in its way.
    #[inline(always)]
    pub fn note_clash(&self) {
        self.contention.store_relaxed(Contention::Clashed);
    }

    /// Whether that has just happened. Asking clears it.
    #[inline]
    pub fn has_clashed(&self) -> bool {
        self.take_contention() == Contention::Clashed
    }

    /// It grows while clashes come thick and fast, since one task alone then gets more done than
    /// two that pull a cache line back and forth.
    fn first_pause(&self) -> u32 {
        let pause = match self.run_until(clock::now()) {
            ..INSTANT => self.pause.get() * 4,
            INSTANT..WHILE => self.pause.get() / 2,
            _ => 0,
        };
        self.pause.store_relaxed(pause.clamp(FIRST_PAUSES.0, FIRST_PAUSES.1));
        self.pause.get()
    }

    /// Repeats `attempt` for a while, outside any queue. After its first few looks the task offers
    /// its processor between them, to a holder or a woken waiter that may have none.
    pub fn persist(&self, deadline: Deadline, mut attempt: impl FnMut() -> bool) -> bool {
        if MODELLED {
            return attempt();
        }
        let (mut pause, mut paused, mut plan) = (self.first_pause(), 0, None);
        for _ in 0..LOOKS {
            thread::relax(pause);
            if attempt() {
                self.resume();
                return true;
            }
            paused += pause;
            pause = (pause * 2).min(LONGEST_PAUSE);
            if paused >= PAUSES_BEFORE_OFFER {
                let (until, offers) = *plan
                    .get_or_insert_with(|| (deadline.within(PERSISTENCE), may_offer(deadline)));
                if until.has_passed() {
                    break;
                }
                if offers {
                    thread::give_way();
                }
            }
        }
        false
    }

    /// For a task that has just taken its place in a queue.
    pub fn note_arrival(&self, now: Nanos) {
        self.contention.store_relaxed(match self.run_until(now) {
            ..INSTANT => Contention::Restless,
            INSTANT..MOMENT => Contention::Eager,
            _ => Contention::Calm,
        });
    }

    /// For a task that has woken a waiter without giving it anything. Linux may put that one behind
    /// this thread, which would then have the key to itself for its whole time slice.
    pub fn after_nudge(&self) -> Backoff {
        if self.run_until(clock::now()) < PERSISTENCE { Backoff::Offer } else { Backoff::None }
    }

    /// For a task that has handed something over, and would queue behind `waiters` others for it.
    ///
    /// Tasks that hand over and ask again at once are a *convoy*: for as long as it lasts, every turn
    /// costs a hand-off. So one that came straight back last time, and whose turn was brief, keeps
    /// out until the queue has had time to run dry.
    pub fn after_grant(&self, to_sleeper: bool, waiters: usize) -> Backoff {
        let contention = self.take_contention();
        if !matches!(contention, Contention::Eager | Contention::Restless) {
            return Backoff::None;
        }
        match self.run_until(clock::now()) {
            ..MOMENT if to_sleeper && (1..=LONGEST_CONVOY).contains(&waiters) => Backoff::Nap,
            ..MOMENT if to_sleeper && waiters == 0 => Backoff::Offer,
            ..INSTANT if !to_sleeper && contention == Contention::Restless => Backoff::Pause,
            _ => Backoff::None,
        }
    }

    pub fn show(&self, backoff: Backoff) {
        match backoff {
            Backoff::None => {}
            Backoff::Pause => thread::relax(BREATHER),
            _ if scheduler::is_realtime() => {}
            Backoff::Offer => thread::give_way(),
            Backoff::Nap => thread::nap(NAP),
        }
    }
}
