//! The one thread that acts for all the forked tasks that wait for keys, and starts each when it
//! has them.

use super::job::{Job, RETRY};
use crate::error::{Error, ErrorKind, Result};
use crate::services::local::{LINGER, PerProcess, lock, start_task};
use crate::supervisor::kernel::Kernel;
use crate::supervisor::record::Bits;
use crate::supervisor::task::{Caller, TaskId};
use crate::system::clock::{self, Deadline};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;

/// A job is moved on only under this lock, so news never comes for one that is not listed yet.
#[derive(Default)]
struct Pending {
    /// The dispatcher's task, while it has a thread.
    agent: Option<TaskId>,
    /// The jobs that stand in a key's queue or have news on its way, by task id.
    queued: BTreeMap<u64, Box<Job>>,
}

static PENDING: PerProcess<Mutex<Pending>> = PerProcess::new();

impl Pending {
    fn agent(&mut self) -> Result<TaskId> {
        if let Some(agent) = self.agent {
            return Ok(agent);
        }
        Ok(*self.agent.insert(start_task(c"udegi dispatch", dispatch)?))
    }

    /// Returns the job if it has all its keys, and otherwise lists it.
    fn advance(&mut self, mut job: Box<Job>) -> Result<Option<Box<Job>>, (Box<Job>, Error)> {
        match job.pursue() {
            Ok(true) => Ok(Some(job)),
            Ok(false) => Ok(self.queued.insert(job.id().to_bits(), job)),
            Err(error) => Err((job, error)),
        }
    }
}

/// Starts the job, or gives it its place in a queue before returning, so that tasks arrive in the
/// order of their forks.
pub fn submit(
    kernel: &'static Kernel,
    mut job: Box<Job>,
    name: &[u8],
    priority: i32,
) -> Result<()> {
    let mut pending = lock(PENDING.get());
    job.enrol(kernel.caller(pending.agent()?), name, priority)?;
    let ready = pending.advance(job).map_err(|(job, error)| job.refuse(error))?;
    if let Some(Err((job, _))) = ready.map(Job::start) {
        job.remind_agent();
        pending.queued.insert(job.id().to_bits(), job);
    }
    Ok(())
}

/// Moves a job on, and returns it if it has to try again later.
fn attend(job: Box<Job>) -> Option<Box<Job>> {
    let advanced = lock(PENDING.get()).advance(job);
    let (job, error) = advanced.and_then(|ready| ready.map_or(Ok(()), Job::start)).err()?;
    if error.kind() != ErrorKind::Invalid {
        return Some(job);
    }
    // The program has overwritten one of its keys.
    job.give_up();
    None
}

fn dispatch(me: Caller<'static>) {
    // The jobs for which there was no thread, seat or memory. They hold nothing.
    let mut postponed = VecDeque::new();
    let (mut news, mut retry) = (VecDeque::new(), Deadline::Now);
    loop {
        if !postponed.is_empty() && retry.has_passed() {
            while let Some(job) = postponed.pop_front() {
                if let Some(job) = attend(job) {
                    postponed.push_front(job);
                    break;
                }
            }
            retry = Deadline::At(clock::now() + RETRY);
        }
        if news.is_empty() {
            let deadline = if postponed.is_empty() { Deadline::after(LINGER) } else { retry };
            me.collect_news(deadline, &mut news);
        }
        let (next, mut pending) = (news.pop_front(), lock(PENDING.get()));
        if let Some(job) = next.and_then(|id| pending.queued.remove(&id.to_bits())) {
            drop(pending);
            postponed.extend(attend(job));
        } else if next.is_none() && pending.queued.is_empty() && postponed.is_empty() {
            pending.agent = None;
            return;
        }
    }
}
