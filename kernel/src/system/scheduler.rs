//! How Linux schedules threads: policy, priority and affinity. A refusal is ignored: a process
//! without the privilege simply does not get the effect.

use super::atomic::MODELLED;
use super::keeping_errno;
use libc::{PRIO_PROCESS, SCHED_IDLE, SCHED_RESET_ON_FORK};
use smallvec::SmallVec;

/// Real-time priorities are below this.
pub const REALTIME_LEVELS: usize = 100;

/// A thread's policy.
#[derive(Clone, Copy, PartialEq, Eq)]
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
    let policy = policy(0) & !SCHED_RESET_ON_FORK;
    matches!(policy, libc::SCHED_FIFO | libc::SCHED_RR | libc::SCHED_DEADLINE)
}

/// Whether a thread of this process has `CAP_SYS_NICE`, with which it can undo any change.
pub fn is_privileged(thread: u32) -> bool {
    const VERSION_3: u32 = 0x2008_0522;
    const CAP_SYS_NICE: u32 = 23;
    // Each half of the sets is three words, of which the effective one comes first.
    let (mut header, mut sets) = ([VERSION_3, thread], [[0u32; 3]; 2]);
    // SAFETY: both have the size that this version of the call reads and writes.
    keeping_errno(|| unsafe { libc::syscall(libc::SYS_capget, &mut header, &mut sets) });
    sets[0][0] & 1 << CAP_SYS_NICE != 0
}

impl Scheduling {
    pub const ORDINARY: Self = Self { policy: libc::SCHED_OTHER, priority: 0 };

    /// None if it could not be restored after a change.
    pub fn of(thread: u32) -> Option<Self> {
        let policy = policy(thread);
        let priority = match policy & !SCHED_RESET_ON_FORK {
            libc::SCHED_FIFO | libc::SCHED_RR => priority(thread),
            ..=-1 | libc::SCHED_DEADLINE => return None,
            _ => 0,
        };
        Some(Self { policy, priority })
    }

    /// This, or real-time scheduling at `priority` if that is higher.
    pub fn at_least(self, priority: i32) -> Self {
        let policy = libc::SCHED_FIFO | self.policy & SCHED_RESET_ON_FORK;
        if priority > self.priority { Self { policy, priority } } else { self }
    }

    fn reset_on_fork(self) -> Self {
        Self { policy: self.policy | SCHED_RESET_ON_FORK, ..self }
    }

    /// Applies this, or a `loan` if that is higher. The threads and processes that the thread starts
    /// do not inherit a loan, unless it is unprivileged: it could never clear the flag that prevents
    /// that, and its own later changes of policy would fail.
    pub fn apply_with_loan(self, loan: i32, thread: u32) {
        let raised = self.at_least(loan);
        let flagged = raised != self && is_privileged(thread);
        (if flagged { raised.reset_on_fork() } else { raised }).apply(thread);
    }

    pub fn apply(self, thread: u32) {
        // SAFETY: Linux only reads the `sched_param`, which is one `int`.
        let set = |wanted: Self| unsafe {
            libc::syscall(libc::SYS_sched_setscheduler, thread, wanted.policy, &wanted.priority)
        };
        // A thread that has lost its privilege during a loan can come down only with the flag.
        let is_flagged = || policy(thread) & SCHED_RESET_ON_FORK != 0;
        keeping_errno(|| set(self) != 0 && is_flagged() && set(self.reset_on_fork()) != 0);
    }
}

/// All that decides a thread's share of a processor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Priority {
    pub scheduling: Scheduling,
    pub nice: i32,
}

impl Priority {
    /// As a word that is not 0.
    pub fn packed(self) -> u64 {
        let Scheduling { policy, priority } = self.scheduling;
        u64::from(policy.cast_unsigned()) << 32
            | u64::from(u32::from_le_bytes([1, priority as u8, self.nice as u8, 0]))
    }

    pub fn unpacked(word: u64) -> Option<Self> {
        let [is_set, priority, nice, _] = (word as u32).to_le_bytes();
        let scheduling = Scheduling { policy: (word >> 32) as i32, priority: priority.into() };
        (is_set != 0).then_some(Self { scheduling, nice: nice.cast_signed().into() })
    }
}

fn nice(thread: u32) -> i32 {
    // SAFETY: the call takes no pointer. It gives 20 less the nice value, or -1.
    match keeping_errno(|| unsafe { libc::syscall(libc::SYS_getpriority, PRIO_PROCESS, thread) }) {
        -1 => 0,
        biased => 20 - biased as i32,
    }
}

impl Priority {
    pub fn of(thread: u32) -> Self {
        let scheduling = Scheduling::of(thread).unwrap_or(Scheduling::ORDINARY);
        Self { scheduling, nice: nice(thread) }
    }

    /// What Linux gives to a thread or process that one with this priority starts.
    pub fn inherited(self) -> Self {
        let Scheduling { policy, priority } = self.scheduling;
        if policy & SCHED_RESET_ON_FORK == 0 {
            self
        } else if priority > 0 {
            Self { scheduling: Scheduling::ORDINARY, nice: 0 }
        } else {
            let scheduling = Scheduling { policy: policy & !SCHED_RESET_ON_FORK, priority };
            Self { scheduling, nice: self.nice.max(0) }
        }
    }

    /// The nice value, or one more than the highest for `SCHED_IDLE`. It takes privilege to lower it.
    pub fn niceness(self) -> i32 {
        if self.scheduling.policy == SCHED_IDLE { 20 } else { self.nice }
    }

    /// As much of this as a thread that has `now` can take, and give up again, without privilege.
    pub fn reversible_from(self, now: Self) -> Self {
        let is_idle = self.scheduling.policy == SCHED_IDLE;
        Self { scheduling: if is_idle { Scheduling::ORDINARY } else { self.scheduling }, ..now }
    }

    /// Makes the nice value the calling thread's.
    pub fn install_nice(self) {
        if nice(0) != self.nice {
            // SAFETY: the call takes no pointer.
            keeping_errno(|| unsafe {
                libc::syscall(libc::SYS_setpriority, PRIO_PROCESS, 0, self.nice)
            });
        }
    }

    /// Makes it the calling thread's. Safe in the child of a `fork`.
    pub fn install(self) {
        self.install_nice();
        self.scheduling.apply(0);
    }
}

/// The processors that a thread may run on; none if Linux will not say.
#[derive(Clone, PartialEq, Eq)]
pub struct Affinity(SmallVec<[u64; 4]>);

impl Affinity {
    fn mask_of(thread: u32) -> [u64; 128] {
        let mut set = [0u64; 128];
        // SAFETY: Linux writes no more than the size that it is given.
        keeping_errno(|| unsafe {
            libc::syscall(libc::SYS_sched_getaffinity, thread, size_of_val(&set), set.as_mut_ptr())
        });
        set
    }

    pub fn of(thread: u32) -> Self {
        let set = Self::mask_of(thread);
        let words = set.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
        Self(SmallVec::from_slice(&set[..words]))
    }

    /// The calling thread's [count](Self::count), without the allocator.
    pub fn count_here() -> usize {
        Self::mask_of(0).iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Adds the other's processors.
    pub fn extend(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(own, theirs)| *own |= theirs);
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Makes it the calling thread's.
    pub fn install(&self) {
        if !self.0.is_empty() && *self != Self::of(0) {
            let (size, set) = (size_of_val(&*self.0), self.0.as_ptr());
            // SAFETY: Linux reads no more than the size that it is given.
            keeping_errno(|| unsafe { libc::syscall(libc::SYS_sched_setaffinity, 0, size, set) });
        }
    }
}

/// What a new thread takes from the one that it works for.
#[derive(Clone, PartialEq, Eq)]
pub struct ThreadSettings {
    pub priority: Priority,
    pub affinity: Affinity,
}

impl ThreadSettings {
    /// Makes them the calling thread's.
    pub fn install(&self) {
        let Scheduling { policy, priority } = self.priority.scheduling;
        self.affinity.install();
        self.priority.install_nice();
        // Through libc, whose `pthread_getschedparam` would otherwise answer from a copy of the
        // starter's values.
        // SAFETY: zeroes are a valid `sched_param`, which libc only reads.
        keeping_errno(|| unsafe {
            let mut parameters: libc::sched_param = std::mem::zeroed();
            parameters.sched_priority = priority;
            libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters)
        });
    }
}
