//! The tasks that wait on one side of a request queue. Waking nobody costs a fence and a load.

use crate::error::{ErrorKind, Result};
use crate::services::semaphore::{self, Change, RawSemaphore};
use crate::store::records::Queue;
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{AtomicU64, Relaxed, SeqCst, fence};
use crate::system::clock::{Deadline, MICROSECOND, Nanos};
use crate::system::thread;

/// The longest pause between a spinning task's tries. Checked on `requests-1x1`.
const LONGEST_PAUSE: Nanos = 1500;
/// How long a task gives a waker that it has caught halfway.
const GRACE: Nanos = 20 * MICROSECOND;

/// A task announces itself, tries once more, and then waits for a token. A waker turns an
/// announcement into a token. Neither bears a name, so a token goes to a task that is really
/// asleep, and the two together always number as many as the tasks in `wait`.
#[repr(align(128))]
pub struct Sleepers {
    announced: AtomicU64,
    tokens: RawSemaphore,
}

impl Sleepers {
    pub fn new() -> Self {
        Self { announced: AtomicU64::new(0), tokens: RawSemaphore::new(0, Queue::Any, false) }
    }

    /// The tasks that are asleep.
    pub fn count(&self, kernel: &Kernel) -> usize {
        kernel.waiters(kernel.place(&self.tokens))
    }

    fn change(&self, me: Caller<'_>, delta: i64, deadline: Deadline) -> Result<()> {
        let change = Change { delta, bound: if delta < 0 { 0 } else { i64::MAX } };
        semaphore::apply(me, std::iter::once((&self.tokens, change)), deadline)
    }

    /// Takes away up to `most` announcements, and returns how many.
    #[inline]
    fn strike(&self, most: u64) -> u64 {
        let rule = |count: u64| (count > 0).then(|| count.saturating_sub(most));
        self.announced.fetch_update(Relaxed, Relaxed, rule).map_or(0, |count| count.min(most))
    }

    /// Call after making what up to `most` tasks try for possible. It is a full fence.
    #[inline(always)]
    pub fn wake<'k>(&self, me: impl Fn() -> Caller<'k>, most: u64) {
        // Pairs with the fence in `wait`: either this sees the announcement, or the try succeeds.
        fence(SeqCst);
        match self.strike(most) {
            0 => {}
            count => self.give(me(), count),
        }
    }

    #[cold]
    fn give(&self, me: Caller<'_>, count: u64) {
        // Only a kernel that is out of memory refuses.
        while self.change(me, count.cast_signed(), Deadline::Never).is_err() {
            thread::nap(GRACE);
        }
    }

    /// Takes back an announcement, or else the token that it has become. That token may have been
    /// meant for another task, so the wake-up is passed on.
    fn withdraw(&self, me: Caller<'_>) {
        while self.strike(1) == 0 {
            if self.change(me, -1, Deadline::Now).is_ok() {
                return self.wake(|| me, 1);
            }
            thread::nap(GRACE);
        }
    }

    /// Repeats `attempt`, which has just given none, until it gives something or the deadline.
    #[cold]
    pub fn wait<T>(
        &self,
        me: Caller<'_>,
        deadline: Deadline,
        mut attempt: impl FnMut() -> Option<Result<T>>,
    ) -> Option<Result<T>> {
        struct Announced<'a>(&'a Sleepers, Caller<'a>);
        impl Drop for Announced<'_> {
            fn drop(&mut self) {
                self.0.withdraw(self.1);
            }
        }
        let mut result = None;
        if deadline.may_wait() {
            me.task.parker.spin(deadline, LONGEST_PAUSE, || {
                result = attempt();
                result.is_some()
            });
        }
        while result.is_none() && !deadline.has_passed() {
            self.announced.fetch_add(1, Relaxed);
            let announced = Announced(self, me);
            fence(SeqCst);
            if let Some(result) = attempt() {
                return Some(result);
            }
            match self.change(me, -1, deadline) {
                Ok(()) => std::mem::forget(announced),
                Err(error) if error.kind() == ErrorKind::TimedOut => drop(announced),
                Err(error) => return Some(Err(error)),
            }
            result = attempt();
        }
        result
    }
}
