//! The threads that serve the whole process: the dispatcher, the timers' and the relay. Which
//! thread happens to start one does not decide how Linux schedules it.
//!
//! 1. It has the main thread's affinity, policy and nice value, unless that thread is real-time.
//! 2. While it has work for real-time clients, it runs at the highest of their priorities.
//! 3. Without `CAP_SYS_NICE`, a thread can neither lower its nice value nor leave `SCHED_IDLE`. It
//!    then keeps its starter's nice value, and a client with a better one starts a successor.

use crate::error::{Error, Result};
use crate::process::current as process;
use crate::process::unlent;
use crate::store::records::TaskId;
use crate::supervisor::task::kernel::Caller;
use crate::system::scheduler::{self, Priority, REALTIME_LEVELS, Scheduling};
use crate::system::{spawn, thread};
use std::ffi::CStr;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

/// How many pieces of work a service has for clients of each real-time priority.
pub struct Demand([AtomicU32; REALTIME_LEVELS]);

/// One piece of work's count in a [`Demand`]. That of an ordinary client is empty.
#[derive(Default)]
pub struct Claim(Option<&'static AtomicU32>);

impl Default for Demand {
    fn default() -> Self {
        Self([const { AtomicU32::new(0) }; REALTIME_LEVELS])
    }
}

impl Demand {
    /// Call before starting or raising the thread.
    pub fn claim(&'static self, client: Priority) -> Claim {
        let level = client.scheduling.priority as usize;
        Claim(self.0.get(level).filter(|_| level > 0).inspect(|count| {
            count.fetch_add(1, SeqCst);
        }))
    }

    fn highest(&self) -> i32 {
        self.0.iter().rposition(|count| count.load(SeqCst) > 0).unwrap_or(0) as i32
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(count) = self.0 {
            count.fetch_sub(1, SeqCst);
        }
    }
}

pub struct ServiceThread {
    demand: &'static Demand,
    /// How it is scheduled while it has no real-time client.
    base: Scheduling,
    /// The best [niceness](Priority::niceness) that it can have or give to a thread.
    best_niceness: i32,
    /// 0 until it runs. It stores this and then reads the demand, and a client does the reverse.
    id: AtomicU32,
    raised_to: AtomicI32,
}

impl ServiceThread {
    pub fn start(
        name: &'static CStr,
        demand: &'static Demand,
        body: impl FnOnce(&Self) + Send + 'static,
    ) -> Result<Arc<Self>> {
        let (mut settings, mut best_niceness) = (unlent::process_settings(), i32::MIN);
        if !scheduler::is_privileged(0) {
            let starter = unlent::priority().inherited();
            settings.priority = settings.priority.reversible_from(starter);
            best_niceness = starter.niceness();
        }
        let (base, (id, raised_to)) = (settings.priority.scheduling, Default::default());
        let handle = Arc::new(Self { demand, base, best_niceness, id, raised_to });
        let this = Arc::clone(&handle);
        let run = move || {
            settings.affinity.install();
            settings.priority.install_nice();
            this.id.store(thread::id(), SeqCst);
            this.follow_demand(0);
            body(&this);
        };
        spawn::start_own(name, run)
            .map_err(|error| Error::limit(format!("cannot start the thread {name:?}: {error}")))?;
        Ok(handle)
    }

    /// As `start`, but returns once the thread is a task.
    pub fn start_task(
        name: &'static CStr,
        demand: &'static Demand,
        body: fn(Caller<'static>, &Self),
    ) -> Result<(TaskId, Arc<Self>)> {
        let answer = Arc::new(OnceLock::new());
        let reply = Arc::clone(&answer);
        let handle = Self::start(name, demand, move |this| {
            let me = process::caller();
            let _ = reply.set(me.clone().map(|me| me.id));
            drop(reply);
            if let Ok(me) = me {
                let _ = me.set_name(name.to_bytes());
                body(me, this);
            }
        })?;
        Ok((answer.wait().clone()?, handle))
    }

    /// False if the client would be better served by a thread that it starts itself.
    pub fn suits(&self, client: Priority) -> bool {
        self.best_niceness <= client.inherited().niceness()
    }

    /// For a client, which holds the lock that the thread needs in order to end.
    pub fn raise_for(&self, claim: &Claim) {
        let id = self.id.load(SeqCst);
        if claim.0.is_some() && id != 0 {
            self.follow_demand(id);
        }
    }

    /// For the thread itself, which gives up a priority that no client needs any more. It may lose
    /// its processor here, so it must hold no lock.
    pub fn lower(&self) {
        if self.is_too_high() {
            self.follow_demand(0);
        }
    }

    pub fn is_too_high(&self) -> bool {
        let raised_to = self.raised_to.load(SeqCst);
        raised_to > 0 && raised_to > self.demand.highest()
    }

    /// Of two threads that do this at once, the last to tell Linux sees the other's change.
    fn follow_demand(&self, id: u32) {
        loop {
            let wanted = self.demand.highest();
            self.base.at_least(wanted).apply(id);
            self.raised_to.store(wanted, SeqCst);
            if self.demand.highest() == wanted {
                return;
            }
        }
    }
}
