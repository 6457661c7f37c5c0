//! The thread that acts for the forked tasks that wait for keys, and starts each when it has them.

use super::job::{Job, RETRY};
use crate::error::{Error, ErrorKind, Result};
use crate::services::local::{LINGER, PerProcess, lock};
use crate::services::service_thread::{Demand, ServiceThread};
use crate::store::field::Bits;
use crate::store::records::TaskId;
use crate::supervisor::recovery::vigil::Vigil;
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::clock::{self, Deadline};
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

/// A job is moved on only under this lock, so news never comes for one that is not listed yet.
#[derive(Default)]
struct Pending {
    /// The dispatcher for new jobs. Any dispatcher stays for as long as it has jobs.
    agent: Option<(TaskId, Arc<ServiceThread>)>,
    /// The jobs that stand in a key's queue or have news on its way, by their agent's id and then
    /// their own.
    queued: BTreeMap<(u64, u64), Box<Job>>,
}

static PENDING: PerProcess<Mutex<Pending>> = PerProcess::new();
static DEMAND: PerProcess<Demand> = PerProcess::new();

impl Pending {
    fn agent_for(&mut self, job: &mut Job) -> Result<TaskId> {
        let priority = job.priority();
        job.claim = DEMAND.get().claim(priority);
        let start = || ServiceThread::start_task(c"udegi dispatch", DEMAND.get(), dispatch);
        let (agent, thread) = match self.agent.take() {
            Some(current) if current.1.suits(priority) => current,
            Some(current) => start().unwrap_or(current),
            None => start()?,
        };
        thread.raise_for(&job.claim);
        Ok(self.agent.insert((agent, thread)).0)
    }

    fn list(&mut self, agent: TaskId, job: Box<Job>) {
        self.queued.insert((agent.to_bits(), job.id().to_bits()), job);
    }

    fn has_jobs(&self, agent: TaskId) -> bool {
        self.queued.range((agent.to_bits(), 0)..=(agent.to_bits(), u64::MAX)).next().is_some()
    }

    /// Returns the job if it has all its keys, and otherwise lists it.
    fn advance(
        &mut self,
        agent: TaskId,
        mut job: Box<Job>,
    ) -> Result<Option<Box<Job>>, (Box<Job>, Error)> {
        match job.pursue() {
            Ok(true) => Ok(Some(job)),
            Ok(false) => {
                self.list(agent, job);
                Ok(None)
            }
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
    let agent = pending.agent_for(&mut job)?;
    let dispatcher = kernel.caller(agent);
    job.enrol(dispatcher, || Ok(dispatcher.task.owner.get()), name, priority)?;
    let left = match pending.advance(agent, job) {
        Ok(ready) => ready.and_then(|job| job.start().err()),
        // A stopped process is in the way.
        Err((job, error)) if error.kind() == ErrorKind::TimedOut => Some((job, error)),
        Err((job, error)) => return Err(job.refuse(error)),
    };
    if let Some((job, _)) = left {
        job.remind_agent();
        pending.list(agent, job);
    }
    Ok(())
}

/// Moves a job on, and returns it if it has to try again later.
fn attend(agent: TaskId, job: Box<Job>) -> Option<Box<Job>> {
    let advanced = lock(PENDING.get()).advance(agent, job);
    let (job, error) = advanced.and_then(|ready| ready.map_or(Ok(()), Job::start)).err()?;
    if error.kind() != ErrorKind::Invalid {
        return Some(job);
    }
    // The program has overwritten one of its keys.
    job.give_up();
    None
}

/// Sleeps until some of the agent's tasks have news or the deadline, and adds them, oldest first.
fn collect_news(me: Caller<'_>, deadline: Deadline, news: &mut VecDeque<TaskId>) {
    let (mut numbered, mut vigil) = (Vec::new(), Vigil::new(me));
    loop {
        me.take_news(|number, task| numbered.push((number, task)));
        if !numbered.is_empty() || deadline.has_passed() {
            break;
        }
        vigil.sleep(deadline, || me.task.poked.get());
    }
    numbered.sort_unstable_by_key(|&(number, _)| number);
    news.extend(numbered.into_iter().map(|(_, task)| task));
}

/// Whether a task whose thread has yet to adopt it would end with the agent.
fn has_wards(me: Caller<'_>) -> bool {
    me.kernel.tasks().any(|task| task.owner.get() == me.task.owner.get() && task.id.get() != me.id)
}

fn dispatch(me: Caller<'static>, thread: &ServiceThread) {
    // The jobs for which there was no thread, seat or memory, or that met a stopped process. They hold nothing.
    let mut postponed = VecDeque::new();
    let (mut news, mut retry) = (VecDeque::new(), Deadline::Now);
    loop {
        if !postponed.is_empty() && retry.has_passed() {
            while let Some(job) = postponed.pop_front() {
                if let Some(job) = attend(me.id, job) {
                    postponed.push_front(job);
                    break;
                }
            }
            retry = Deadline::At(clock::now() + RETRY);
        }
        if news.is_empty() {
            let deadline = if postponed.is_empty() { Deadline::after(LINGER) } else { retry };
            thread.lower();
            collect_news(me, deadline, &mut news);
        }
        let (next, mut pending) = (news.pop_front(), lock(PENDING.get()));
        if let Some(job) =
            next.and_then(|id| pending.queued.remove(&(me.id.to_bits(), id.to_bits())))
        {
            drop(pending);
            postponed.extend(attend(me.id, job));
        } else if next.is_none()
            && !pending.has_jobs(me.id)
            && postponed.is_empty()
            && !has_wards(me)
        {
            pending.agent.take_if(|(agent, _)| *agent == me.id);
            return;
        }
    }
}
