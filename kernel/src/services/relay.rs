//! A POST from another process cannot signal an eventfd, which is a descriptor of this one. It wakes
//! this process's *relay* instead, a task that sleeps on its parker and signals on its behalf.

use super::local::{LINGER, PerProcess, lock};
use super::service_thread::{Claim, Demand, ServiceThread};
use crate::process::unlent;
use crate::store::records::TaskId;
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{SeqCst, fence};
use crate::system::clock::Deadline;
use crate::system::pool::List;
use std::sync::{Arc, Mutex};

#[derive(Default)]
struct Desk {
    /// The relay for new clients. Any relay stays for as long as it has clients.
    relay: Option<(TaskId, Arc<ServiceThread>)>,
    /// Each client, and its relay.
    clients: List<(TaskId, TaskId)>,
}

static DESK: PerProcess<Mutex<Desk>> = PerProcess::new();
static DEMAND: PerProcess<Demand> = PerProcess::new();

/// A task's use of the relay.
pub struct Client<'k> {
    me: Caller<'k>,
    _claim: Claim,
}

impl<'k> Client<'k> {
    /// None if there is no thread or no seat for the relay, or no memory to list the task.
    pub fn new(me: Caller<'k>) -> Option<Self> {
        let priority = unlent::priority();
        let (claim, mut desk) = (DEMAND.get().claim(priority), lock(DESK.get()));
        if !desk.relay.as_ref().is_some_and(|(_, thread)| thread.suits(priority))
            && let Ok(started) = ServiceThread::start_task(c"udegi relay", DEMAND.get(), serve)
        {
            desk.relay = Some(started);
        }
        let &(relay, ref thread) = desk.relay.as_ref()?;
        thread.raise_for(&claim);
        desk.clients.push((me.id, relay)).ok()?;
        me.task.relay.store_relaxed(relay);
        Some(Self { me, _claim: claim })
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        self.me.task.relay.store_relaxed(TaskId::NONE);
        lock(DESK.get()).clients.retain(|&(client, _)| client != self.me.id);
    }
}

fn serve(me: Caller<'static>, thread: &ServiceThread) {
    let Caller { kernel, task, .. } = me;
    loop {
        thread.lower();
        let linger = Deadline::after(LINGER);
        task.parker.sleep(linger, true, || task.posted.get());
        task.posted.store_racing(false);
        // Pairs with the fence in `tell_posted`: a POST whose flag this erased is seen below.
        fence(SeqCst);
        let (mut desk, lingered) = (lock(DESK.get()), linger.has_passed());
        if lingered && desk.clients.iter().all(|&(_, relay)| relay != me.id) {
            desk.relay.take_if(|(relay, _)| *relay == me.id);
            return;
        }
        let clients = desk.clients.iter().filter_map(|&(client, _)| kernel.task(client));
        clients
            .filter(|client| client.posted.get())
            .for_each(|client| kernel.signal_event_fd(client));
    }
}
