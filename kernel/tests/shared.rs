//! The named objects and resources, across real processes.

#![cfg(not(loom))]

mod members;

use members::{KERNEL, Peer, across, is_leader, resource, until};
use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;
use udegi::{Availability, ErrorKind, KeyOptions, Mode, Queue, Resource, ResourceScope, shared};

impl Peer {
    /// Returns once the peer has called [`pause`].
    fn start_until_paused() -> Self {
        let (peer, paused) = (Self::start(), shared::ecb("paused").unwrap());
        paused.wait().unwrap();
        paused.take();
        peer
    }

    fn finish(mut self) {
        assert!(self.0.wait().unwrap().success());
    }
}

/// Lasts until the leader finishes this peer.
fn pause() {
    shared::ecb("paused").unwrap().post(0).unwrap();
    std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
}

fn key() -> shared::NamedKey {
    shared::key("ledger", KeyOptions::new()).unwrap()
}

/// Three peers each add to a count many times, in a way that loses updates unless `guard` excludes.
fn count_under<G>(guard: fn() -> G) {
    const PEERS: u64 = 3;
    const ROUNDS: u64 = 100;
    let [started, count] = shared::words("count", 2).unwrap() else { unreachable!() };
    if is_leader() {
        [(); PEERS as usize].map(|()| Peer::start()).into_iter().for_each(Peer::finish);
        return assert_eq!(count.load(Relaxed), PEERS * ROUNDS);
    }
    started.fetch_add(1, Relaxed);
    until(|| started.load(Relaxed) == PEERS);
    for _ in 0..ROUNDS {
        let _held = guard();
        let before = count.load(Relaxed);
        thread::sleep(Duration::from_micros(1));
        count.store(before + 1, Relaxed);
    }
}

#[test]
fn a_key_excludes_other_processes() {
    let count = || count_under(|| key().lock().unwrap());
    across(count, count);
}

#[test]
fn a_resource_excludes_other_processes() {
    let count = || count_under(|| resource("R").enq(Mode::Exclusive).unwrap());
    across(count, count);
}

#[test]
fn an_ecb_wakes_another_process_with_its_code() {
    let leader = || {
        let (peer, ecb) = (Peer::start(), shared::ecb("go").unwrap());
        until(|| ecb.has_waiter());
        assert_eq!(ecb.wait().unwrap_err().kind(), ErrorKind::Busy);
        ecb.post(12).unwrap();
        peer.finish();
        assert_eq!(shared::words("go", 1).unwrap_err().kind(), ErrorKind::Invalid);
    };
    across(leader, || assert_eq!(shared::ecb("go").unwrap().wait().unwrap(), 12));
}

#[test]
fn a_semaphore_keeps_its_first_value_and_a_dead_process_keeps_its_units() {
    let leader = || {
        let slots = shared::semaphore("slots", Queue::Fifo, 0).unwrap();
        let killed = Peer::start();
        until(|| slots.waiters() == 1);
        let served = Peer::start();
        until(|| slots.waiters() == 2);
        drop(killed);
        slots.v().unwrap();
        served.finish();
        assert_eq!((slots.value(), slots.waiters()), (0, 0));
    };
    across(leader, || shared::semaphore("slots", Queue::Any, 99).unwrap().p().unwrap());
}

#[test]
fn a_killed_holders_key_passes_on_with_a_warning() {
    let leader = || {
        let holder = Peer::start_until_paused();
        assert_eq!(key().try_lock().unwrap_err().kind(), ErrorKind::Busy);
        thread::spawn(|| {
            until(|| key().waiters() == 1);
            drop(holder);
        });
        let warning = key().lock().unwrap_err();
        assert_eq!(warning.kind(), ErrorKind::OwnerDied);
        drop(warning.into_inherited().unwrap());
        drop(key().try_lock().unwrap());
    };
    across(leader, || key().lock().map(|_held| pause()).unwrap());
}

#[test]
fn readers_in_different_processes_share_a_key() {
    let leader = || {
        let reader = Peer::start_until_paused();
        drop(key().lock_shared_timeout(Duration::ZERO).unwrap());
        let refused = key().lock_timeout(Duration::from_millis(1)).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::TimedOut);
        reader.finish();
        drop(key().try_lock().unwrap());
    };
    across(leader, || key().lock_shared().map(|_held| pause()).unwrap());
}

#[test]
fn a_list_is_all_or_none_and_a_killed_holder_releases() {
    fn own() -> Resource {
        Resource::new("Q", "taken", ResourceScope::Step).unwrap()
    }
    let leader = || {
        let (holder, free, taken) =
            (Peer::start_until_paused(), resource("free"), resource("taken"));
        drop(own().try_enq(Mode::Exclusive).unwrap());
        let sharing = taken.try_enq(Mode::Shared).unwrap();
        assert_eq!(sharing.make_exclusive().unwrap_err().kind(), ErrorKind::Busy);
        drop(sharing);
        let list = [(&free, Mode::Exclusive), (&taken, Mode::Exclusive)];
        let refused = Resource::enq_all_timeout(&list, Duration::from_millis(1)).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::TimedOut);
        assert_ne!(free.test(Mode::Exclusive).unwrap(), Availability::Mine);
        drop(holder);
        let _held = Resource::enq_all(&list).unwrap();
        assert_eq!(taken.test(Mode::Exclusive).unwrap(), Availability::Mine);
    };
    let peer = || {
        let list = [(&own(), Mode::Exclusive), (&resource("taken"), Mode::Shared)];
        Resource::enq_all(&list).map(|_held| pause()).unwrap();
    };
    across(leader, peer);
}

#[test]
fn a_cycle_of_a_key_and_a_resource_is_refused_and_can_be_inspected() {
    let leader = || {
        let (held, peer) = (key().lock().unwrap(), Peer::start());
        until(|| key().waiters() == 1);
        let refused = resource("R").enq(Mode::Shared).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::Deadlock, "{refused}");
        let waiter = &shared::inspect(KERNEL).unwrap().tasks[0];
        assert_eq!((waiter.process, waiter.waits.len(), waiter.holds.len()), (peer.0.id(), 1, 1));
        assert_eq!(shared::remove(KERNEL).unwrap_err().kind(), ErrorKind::Busy);
        drop(held);
        peer.finish();
    };
    across(leader, || drop((resource("R").enq(Mode::Exclusive).unwrap(), key().lock().unwrap())));
}
