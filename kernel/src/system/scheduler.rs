//! Linux's real-time priorities, for priority inheritance. A refusal is ignored: a process without
//! the privilege simply does not get the effect.

use super::atomic::MODELLED;
use super::keeping_errno;

/// How Linux schedules a thread.
#[derive(Clone, Copy)]
pub struct Scheduling {
    pub policy: i32,
    /// 1 to 99 for a real-time thread, and otherwise 0.
    pub priority: i32,
}

/// The real-time priority of a thread of this process; 0 names the caller.
pub fn priority(thread: u32) -> i32 {
    let mut priority: i32 = 0;
    if !MODELLED {
        // SAFETY: Linux's `sched_param` is one `int`.
        keeping_errno(|| unsafe { libc::syscall(libc::SYS_sched_getparam, thread, &mut priority) });
    }
    priority
}

fn policy(thread: u32) -> i32 {
    // SAFETY: the call takes no pointer.
    keeping_errno(|| unsafe { libc::syscall(libc::SYS_sched_getscheduler, thread) }) as i32
}

/// Whether the calling thread has a policy under which giving up its processor is no small thing.
pub fn is_realtime() -> bool {
    let policy = policy(0) & !libc::SCHED_RESET_ON_FORK;
    matches!(policy, libc::SCHED_FIFO | libc::SCHED_RR | libc::SCHED_DEADLINE)
}

impl Scheduling {
    /// None if it could not be restored after a change.
    pub fn of(thread: u32) -> Option<Self> {
        let policy = policy(thread);
        let restorable = policy >= 0 && policy & !libc::SCHED_RESET_ON_FORK != libc::SCHED_DEADLINE;
        restorable.then(|| Self { policy, priority: priority(thread) })
    }

    /// This, or real-time scheduling at `priority` if that is higher.
    pub fn at_least(self, priority: i32) -> Self {
        let policy = libc::SCHED_FIFO | self.policy & libc::SCHED_RESET_ON_FORK;
        if priority > self.priority { Self { policy, priority } } else { self }
    }

    pub fn apply(self, thread: u32) {
        // SAFETY: Linux only reads the `sched_param`, which is one `int`.
        keeping_errno(|| unsafe {
            libc::syscall(libc::SYS_sched_setscheduler, thread, self.policy, &self.priority)
        });
    }
}
