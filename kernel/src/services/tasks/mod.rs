//! FORK, JOIN and parallel for.

mod dispatcher;
mod job;
mod parallel;

pub use job::{Work, inherited};
pub use parallel::parallel_for;

use super::key::RawKey;
use crate::error::{Error, ErrorKind, Result};
use crate::process::current as process;
use crate::store::text::check_name;
use crate::supervisor::queue::entry::Scope;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::{AcqRel, Acquire, AtomicU32, Relaxed};
use crate::system::keeping_errno;
use job::Job;

/// What a forked task is called, and its place in priority queues.
#[derive(Default)]
pub struct Identity<'a> {
    /// Empty for none.
    pub name: &'a [u8],
    /// Higher is served first.
    pub priority: i32,
}

/// FORK. After an error the work has been dropped, without being run or ended.
///
/// # Safety
///
/// The keys, and whatever the work borrows, stay valid until the work is told of its end.
pub unsafe fn fork<'a>(
    identity: Identity<'_>,
    keys: impl Iterator<Item = &'a RawKey>,
    work: Box<dyn Work + 'a>,
) -> Result<()> {
    type Loans<'a> = (Vec<&'a RawKey>, Box<dyn Work + 'a>);
    let (Identity { name, priority }, keys) = (identity, keys.collect());
    check_name(name)?;
    // SAFETY: by the caller's promise.
    let (keys, work) = unsafe { std::mem::transmute::<Loans<'a>, Loans<'static>>((keys, work)) };
    keeping_errno(|| {
        let me = process::caller()?;
        let mut job = Job::new(me, keys, work)?;
        if job.has_keys() {
            dispatcher::submit(me.kernel, job, name, priority)
        } else {
            job.enrol(me, || me.kernel.process_owner(), name, priority)?;
            job.start().map_err(|(job, error)| job.refuse(error))
        }
    })
}

/// Conway's JOIN: subtracts 1, and says whether that left 0. The flow that it says so to sees what
/// all the others did before they joined.
pub fn join(kernel: &Kernel, counter: &AtomicU32) -> Result<bool> {
    let rule = |count: u32| count.checked_sub(1);
    let left = if kernel.is_native() {
        counter.fetch_update(AcqRel, Acquire, rule).ok().and_then(rule)
    } else {
        kernel.within(Scope::SOFTWARE, |_| {
            rule(counter.load(Relaxed)).inspect(|&left| counter.store(left, Relaxed))
        })
    };
    let sentence = "the counter is already 0: more flows have joined than it counted";
    left.map(|left| left == 0).ok_or(Error::new(ErrorKind::Overflow, sentence))
}
