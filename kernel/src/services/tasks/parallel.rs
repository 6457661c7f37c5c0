//! Parallel for. The caller works through the loop itself, and a pool of one thread less than
//! there are processors helps. A nested loop draws on the same pool, so it adds no thread.
//! A worker has the priority and affinity of the callers that it helps, so callers that differ in
//! those have different workers.

use crate::process::unlent;
use crate::services::local::{LINGER, PerProcess, lock, pause};
use crate::system::clock::{self, MICROSECOND, Nanos};
use crate::system::keeping_errno;
use crate::system::scheduler::ThreadSettings;
use crate::system::signals::Masked;
use crate::system::spawn::{self, SignalMask};
use std::any::Any;
use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Instant;

/// A thread claims as many indexes as take about this long: enough to make the claim cheap, and
/// few enough to keep uneven work even. Checked on `parallel-for`.
const GRAIN: Nanos = 20 * MICROSECOND;
/// No claim is more than one part in this many of a thread's share of what is left.
const CLAIMS_PER_SHARE: u64 = 8;

type Body<'a> = &'a (dyn Fn(Range<u64>) + Sync);

/// Lives on its caller's stack, which stays until the loop is unlisted and has no helper.
struct Loop {
    body: Body<'static>,
    count: u64,
    next: AtomicU64,
    threads: usize,
    /// Changed under the pool's lock, which also passes on what the helpers wrote.
    helpers: AtomicUsize,
    /// The loop in whose body this one runs.
    parent: Option<&'static Loop>,
    mask: SignalMask,
    settings: ThreadSettings,
    /// All are kept until the end, since dropping one may panic too.
    panics: Mutex<Vec<Box<dyn Any + Send>>>,
}

#[derive(Default)]
struct Board {
    open: Vec<&'static Loop>,
    /// One entry for each worker.
    workers: Vec<ThreadSettings>,
    /// The size of an affinity mask, and the processors that it and the cgroup's quota leave.
    processors: Option<(usize, usize)>,
}

#[derive(Default)]
struct Pool {
    board: Mutex<Board>,
    changed: Condvar,
}

static POOL: PerProcess<Pool> = PerProcess::new();

thread_local! {
    static INNERMOST: Cell<Option<&'static Loop>> = const { Cell::new(None) };
}

impl Loop {
    fn claim(&self, wanted: u64) -> Option<Range<u64>> {
        let parts = CLAIMS_PER_SHARE * self.threads as u64;
        let end = |start: u64| start + wanted.min((self.count - start).div_ceil(parts));
        let step = |start| (start < self.count).then(|| end(start));
        self.next.fetch_update(Relaxed, Relaxed, step).ok().map(|start| start..end(start))
    }

    /// Runs the body until no index is left. A panic leaves none.
    fn work(&'static self) {
        let outer = INNERMOST.replace(Some(self));
        let worked = catch_unwind(AssertUnwindSafe(|| {
            let (mut wanted, mut before) = (1, clock::now());
            while let Some(indexes) = self.claim(wanted) {
                let length = indexes.end - indexes.start;
                (self.body)(indexes);
                let now = clock::now();
                let fitting = length.saturating_mul(GRAIN) / (now - before).max(1);
                (wanted, before) = (fitting.clamp(1, length.saturating_mul(2)), now);
            }
        }));
        INNERMOST.set(outer);
        if let Err(panic) = worked {
            self.next.store(self.count, Relaxed);
            lock(&self.panics).push(panic);
        }
    }

    fn wants_help(&self) -> bool {
        self.next.load(Relaxed) < self.count && self.helpers.load(Relaxed) + 1 < self.threads
    }

    fn is_inside(&self, outer: &Self) -> bool {
        std::iter::successors(self.parent, |each| each.parent).any(|each| ptr::eq(each, outer))
    }
}

impl Board {
    fn processors(&mut self, allowed: usize) -> usize {
        // Reading the quota takes several files, so it is done only when the mask has changed.
        let known = self.processors.filter(|&(mask, _)| mask == allowed);
        let read = || (allowed, std::thread::available_parallelism().map_or(1, usize::from));
        self.processors.insert(known.unwrap_or_else(read)).1
    }
}

impl Pool {
    fn help<'a>(
        &'a self,
        board: MutexGuard<'a, Board>,
        open: &'static Loop,
        work: impl FnOnce(),
    ) -> MutexGuard<'a, Board> {
        open.helpers.fetch_add(1, Relaxed);
        drop(board);
        work();
        let board = lock(&self.board);
        if open.helpers.fetch_sub(1, Relaxed) == 1 {
            self.changed.notify_all();
        }
        board
    }

    fn serve(&self, settings: &ThreadSettings) {
        settings.install();
        let (mut board, mut idle_since, mut lingered) = (lock(&self.board), None, false);
        loop {
            let mut alike = board.open.iter().filter(|open| open.settings == *settings);
            (board, lingered) = match alike.find(|open| open.wants_help()) {
                Some(&open) => {
                    let work = || {
                        let _masked_again = Masked::new();
                        open.mask.install();
                        open.work();
                    };
                    idle_since = None;
                    (self.help(board, open, work), false)
                }
                None if lingered => break,
                None => {
                    // Other callers' loops wake it too, and must not keep it alive.
                    let left = LINGER
                        .saturating_sub(idle_since.get_or_insert_with(Instant::now).elapsed());
                    (pause(&self.changed, board, left).0, left.is_zero())
                }
            };
        }
        if let Some(index) = board.workers.iter().position(|worker| worker == settings) {
            board.workers.swap_remove(index);
        }
    }

    /// Lists the loop. With fewer workers than it could use, it only takes longer.
    fn open(&'static self, mut board: MutexGuard<'_, Board>, mine: &'static Loop) {
        let workers = board.workers.iter().filter(|&worker| *worker == mine.settings).count();
        for _ in workers + 1..mine.threads {
            let settings = mine.settings.clone();
            if spawn::start_own(c"udegi worker", move || self.serve(&settings)).is_err() {
                break;
            }
            board.workers.push(mine.settings.clone());
        }
        board.open.push(mine);
        drop(board);
        self.changed.notify_all();
    }

    /// Unlists the loop and waits for its helpers, meanwhile helping with the loops that they have
    /// nested in it. Any other loop might wait for a key that the caller holds.
    fn close(&self, mine: &Loop) {
        let mut board = lock(&self.board);
        board.open.retain(|&open| !ptr::eq(open, mine));
        while mine.helpers.load(Relaxed) > 0 {
            board = match board.open.iter().find(|open| open.wants_help() && open.is_inside(mine)) {
                Some(&inner) => self.help(board, inner, || inner.work()),
                None => pause(&self.changed, board, LINGER).0,
            };
        }
    }
}

/// Passes all of `0..count` to `body`, in ranges that do not overlap. After a panic no new range
/// begins, and the first panic goes on in the caller when the others have ended.
pub fn parallel_for(count: u64, body: Body<'_>) {
    keeping_errno(|| {
        spawn::uncancelled(|| if count < 2 { body(0..count) } else { share(count, body) })
    });
}

fn share(count: u64, body: Body<'_>) {
    let (pool, parent, mask) = (POOL.get(), INNERMOST.get(), SignalMask::current());
    let settings = parent.map_or_else(unlent::settings, |parent| parent.settings.clone());
    let (mut board, allowed) = (lock(&pool.board), settings.affinity.count());
    let threads = parent.map_or_else(|| board.processors(allowed), |parent| parent.threads);
    // SAFETY: `close` returns only when no other thread can reach the loop or its body, and
    // nothing before it unwinds. A nested loop ends before the call of the body that it is in.
    let body = unsafe { std::mem::transmute::<Body<'_>, Body<'static>>(body) };
    let (next, helpers, panics) = Default::default();
    let mine = Loop { body, count, next, threads, helpers, parent, mask, settings, panics };
    // SAFETY: as above.
    let shared: &'static Loop = unsafe { &*ptr::from_ref(&mine) };
    pool.open(board, shared);
    shared.work();
    pool.close(shared);
    let first = std::mem::take(&mut *lock(&mine.panics)).into_iter().next();
    if let Some(panic) = first {
        resume_unwind(panic);
    }
}
