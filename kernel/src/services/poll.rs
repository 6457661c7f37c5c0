//! One wait for ECBs and descriptors. The task sleeps in `poll` with an eventfd beside the
//! caller's descriptors, and a POST signals the eventfd that the task's record names.

use super::ecb::{self, List, Marks};
use super::relay::Client;
use crate::error::{Error, ErrorKind, Result};
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{SeqCst, fence};
use crate::system::clock::{Deadline, MILLISECOND, Nanos};
use crate::system::poll::{self, EventFd, POLLIN, pollfd};
use crate::system::pool::{self, ShortList};
use crate::system::process_lock::{Guard, ProcessLock};
use crate::system::process_stamp::ProcessStamp;
use crate::system::{errno, keeping_errno};

/// The longest sleep of a task that has no eventfd, or lacks the relay that it needs.
const SLICE_WITHOUT_EVENT_FD: Nanos = MILLISECOND;
/// The longest sleep of any other. A poster in another process may be killed before it has signalled,
/// and another thread may close the eventfd.
const SLICE: Nanos = 1000 * MILLISECOND;

/// The process's eventfds.
struct EventFds {
    /// A forked child has its parent's open too, and must not use them.
    process: Option<ProcessStamp>,
    /// The last that was made with each number, and how many were made before it.
    made: pool::List<(EventFd, u64)>,
    count: u64,
    /// It has room for them all, since one that could not be given back could not be closed either.
    idle: pool::List<(EventFd, u64)>,
}

impl EventFds {
    const NONE: Self =
        Self { process: None, made: pool::List::new(), count: 0, idle: pool::List::new() };

    /// None in a signal handler that has interrupted their use.
    fn lock() -> Option<Guard<'static, Self>> {
        static ALL: ProcessLock<EventFds> = ProcessLock::new(EventFds::NONE);
        let mut all = ALL.lock_or_reset(|| Self::NONE).ok()?;
        let process = Some(ProcessStamp::current());
        if all.process != process {
            *all = Self { process, ..Self::NONE };
        }
        Some(all)
    }

    fn lend() -> Option<(EventFd, u64)> {
        let mut all = Self::lock()?;
        std::iter::from_fn(|| all.idle.pop()).find(|(idle, _)| idle.is_ours()).or_else(|| {
            let room = all.made.len() + 1;
            all.idle.reserve(room).and_then(|()| all.made.reserve(1)).ok()?;
            let new = (EventFd::new()?, all.count);
            all.count += 1;
            all.made.retain(|(old, _)| *old != new.0);
            all.made.push(new).ok().map(|()| new)
        })
    }

    /// Whether no newer one has taken its number, after the program closed it.
    fn has_number(&self, loan: (EventFd, u64)) -> bool {
        loan.1 + 1 == self.count || self.made.contains(&loan)
    }
}

/// A task's use of an eventfd, if one was to be had.
struct Loan<'k> {
    me: Caller<'k>,
    eventfd: Option<(EventFd, u64)>,
    slice: Nanos,
    _relay: Option<Client<'k>>,
}

impl<'k> Loan<'k> {
    /// `common` says that other processes may post.
    fn new(me: Caller<'k>, common: bool) -> Self {
        let relay = common.then(|| Client::new(me)).flatten();
        let slice = if relay.is_some() || !common { SLICE } else { SLICE_WITHOUT_EVENT_FD };
        let eventfd = EventFds::lend();
        me.task.eventfd.store_relaxed(eventfd.map_or(0, |(eventfd, _)| eventfd.0));
        // Pairs with the fences in `tell_posted`: a POST that finds a mark finds the eventfd.
        fence(SeqCst);
        Self { me, eventfd, slice, _relay: relay }
    }

    fn give_back(&mut self) {
        self.me.task.eventfd.store_relaxed(0);
        if let Some(eventfd) = self.eventfd.take()
            && let Some(mut all) = EventFds::lock()
            && all.has_number(eventfd)
        {
            let _ = all.idle.push(eventfd);
        }
    }

    /// Polls all but the last of the entries, which is the eventfd's, until a POST at the latest.
    fn poll(&mut self, entries: &mut [pollfd], deadline: Deadline) -> Result<()> {
        let last = entries.len() - 1;
        let Some(loan @ (eventfd, _)) = self.eventfd else {
            return look(&mut entries[..last], deadline.within(SLICE_WITHOUT_EVENT_FD));
        };
        entries[last] = pollfd { fd: eventfd.0, events: POLLIN, revents: 0 };
        let polled = look(entries, deadline.within(self.slice));
        match (polled, entries[last].revents) {
            // The eventfd may be the one entry too many.
            (Err(_), _) => {
                self.give_back();
                return look(&mut entries[..last], Deadline::Now);
            }
            (Ok(()), 0) if any_ready(entries) || !deadline.may_wait() || eventfd.is_ours() => {}
            (Ok(()), POLLIN)
                if EventFds::lock().is_none_or(|all| all.has_number(loan)) && eventfd.drain() => {}
            // The program has closed it.
            (Ok(()), _) => {
                self.eventfd = None;
                self.give_back();
            }
        }
        Ok(())
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.give_back();
    }
}

fn look(entries: &mut [pollfd], deadline: Deadline) -> Result<()> {
    poll::poll(entries, deadline).map_err(|error| match error.raw_os_error() {
        Some(errno::EINVAL) => {
            Error::invalid("there are more descriptors than the process may open")
        }
        _ => Error::system("cannot poll the descriptors", &error),
    })
}

fn any_ready(entries: &[pollfd]) -> bool {
    entries.iter().any(|entry| entry.revents != 0)
}

/// Returns once an ECB is posted or a descriptor is ready.
pub fn wait<'e>(
    me: Caller<'_>,
    list: impl List<'e>,
    descriptors: &mut [pollfd],
    deadline: Deadline,
) -> Result<()> {
    let posted = match list.clone().next() {
        Some(_) if descriptors.is_empty() => return ecb::wait(me, list, 1, deadline),
        Some(_) => match ecb::wait(me, list.clone(), 1, Deadline::Now) {
            Err(error) if error.kind() == ErrorKind::TimedOut => false,
            looked => looked.map(|()| true)?,
        },
        None if descriptors.iter().all(|entry| entry.fd < 0) && deadline == Deadline::Never => {
            let sentence = "a wait for no ECB and no descriptor could never end";
            return Err(Error::new(ErrorKind::Deadlock, sentence));
        }
        None => false,
    };
    look(descriptors, Deadline::Now)?;
    if posted
        || any_ready(descriptors)
        || deadline.may_wait() && keeping_errno(|| sleep(me, &list, descriptors, deadline))?
    {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::TimedOut,
        "the wait timed out: no ECB is posted, no descriptor ready",
    ))
}

/// False if the deadline came first.
fn sleep<'e>(
    me: Caller<'_>,
    list: &impl List<'e>,
    descriptors: &mut [pollfd],
    deadline: Deadline,
) -> Result<bool> {
    let mut entries = ShortList::<pollfd, 64>::new();
    entries.extend(descriptors.iter().copied())?;
    entries.push(pollfd { fd: -1, events: 0, revents: 0 })?;
    let mut loan = Loan::new(me, list.clone().any(|ecb| me.kernel.place(ecb).is_common()));
    let mut marks = Marks::set(me, list, 1, deadline)?;
    loop {
        let (posted, expired) = (marks.are_enough(), deadline.has_passed());
        loan.poll(&mut entries, if posted { Deadline::Now } else { deadline })?;
        let theirs = &entries[..descriptors.len()];
        let happened = posted || any_ready(theirs);
        if happened || expired {
            descriptors.copy_from_slice(theirs);
            return Ok(happened);
        }
    }
}
