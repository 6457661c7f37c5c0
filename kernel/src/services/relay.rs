//! A POST from another process cannot ring a doorbell, which is a descriptor of this one. It wakes
//! this process's *relay* instead, a task that sleeps on its bell and rings on its behalf.

use super::local::{LINGER, PerProcess, lock, start_task};
use crate::supervisor::task::{Caller, TaskId};
use crate::system::atomic::{SeqCst, fence};
use crate::system::clock::Deadline;
use std::sync::Mutex;

#[derive(Default)]
struct Desk {
    /// The relay, while it has a thread. It stays for as long as it has clients.
    relay: Option<TaskId>,
    clients: Vec<TaskId>,
}

static DESK: PerProcess<Mutex<Desk>> = PerProcess::new();

/// A task's use of the relay.
pub struct Client<'k>(Caller<'k>);

impl<'k> Client<'k> {
    /// None if there is no thread or no seat for the relay.
    pub fn new(me: Caller<'k>) -> Option<Self> {
        let mut desk = lock(DESK.get());
        desk.relay = desk.relay.or_else(|| start_task(c"udegi relay", serve).ok());
        me.task.relay.note(desk.relay?);
        desk.clients.push(me.id);
        Some(Self(me))
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        self.0.task.relay.note(TaskId::NONE);
        lock(DESK.get()).clients.retain(|&client| client != self.0.id);
    }
}

fn serve(me: Caller<'static>) {
    let Caller { kernel, task, .. } = me;
    loop {
        let linger = Deadline::after(LINGER);
        task.bell.sleep(linger, true, || task.posted.get());
        task.posted.flip(false);
        // Pairs with the fence in `tell_posted`: a POST whose flag this erased is seen below.
        fence(SeqCst);
        let (mut desk, lingered) = (lock(DESK.get()), linger.has_passed());
        if lingered && desk.clients.is_empty() {
            desk.relay = None;
            return;
        }
        let clients = desk.clients.iter().filter_map(|&client| kernel.task(client));
        clients
            .filter(|client| client.posted.get())
            .for_each(|client| kernel.ring_doorbell(client));
    }
}
