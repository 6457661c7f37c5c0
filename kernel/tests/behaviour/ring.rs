//! Saito's algorithm on a ring, over channels and sockets.

use crate::support::{until, watched};
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use udegi::ErrorKind;
use udegi::ring::{ChannelLink, Link, Message, Node, SocketLink};

fn socket_ring(nodes: u32) -> Vec<SocketLink> {
    let (inputs, mut outputs): (Vec<_>, Vec<_>) =
        (0..nodes).map(|_| UnixStream::pair().unwrap()).unzip();
    outputs.rotate_left(1);
    inputs.into_iter().zip(outputs).map(|(input, output)| SocketLink::new(input, output)).collect()
}

fn nodes_on(links: Vec<impl Link>) -> Vec<Node> {
    let (count, k) = (links.len() as u32, new_k());
    (0..)
        .zip(links)
        .map(|(number, link)| Node::new(number, count, link, k.clone()).unwrap())
        .collect()
}

fn new_k() -> Arc<AtomicU32> {
    Arc::default()
}

/// Runs `check` on rings of both kinds.
fn on_rings_of(sizes: &'static [u32], check: fn(Vec<Node>)) {
    watched(move || {
        for &size in sizes {
            check(nodes_on(ChannelLink::ring(size)));
            check(nodes_on(socket_ring(size)));
        }
    });
}

#[test]
fn one_node_at_a_time_is_inside_though_they_finish_at_different_times() {
    on_rings_of(&[1, 2, 5], |nodes| {
        let occupied = &AtomicBool::new(false);
        thread::scope(|scope| {
            for (number, mut node) in nodes.into_iter().enumerate() {
                scope.spawn(move || {
                    for _ in 0..30 * (number + 1) {
                        let _inside = node.enter().unwrap();
                        assert!(!occupied.swap(true, SeqCst), "two nodes are inside");
                        thread::yield_now();
                        occupied.store(false, SeqCst);
                    }
                    node.finish().unwrap();
                });
            }
        });
    });
}

/// A link that counts what it sends.
struct Counted(ChannelLink, Arc<AtomicU32>);

impl Link for Counted {
    fn send(&self, message: Message) -> std::io::Result<()> {
        self.1.fetch_add(1, SeqCst);
        self.0.send(message)
    }

    fn receive(&self) -> std::io::Result<Message> {
        self.0.receive()
    }

    fn close(&self) {
        self.0.close();
    }
}

#[test]
fn a_node_that_leaves_and_returns_goes_after_one_that_waits() {
    watched(|| {
        for first in [0, 1] {
            let sent = Arc::new(AtomicU32::new(0));
            let links = ChannelLink::ring(2).into_iter().map(|link| Counted(link, sent.clone()));
            let mut nodes = nodes_on(links.collect());
            let (mut eager, mut patient) = (nodes.remove(first), nodes.remove(0));
            let served = &AtomicBool::new(false);
            thread::scope(|scope| {
                let inside = eager.enter().unwrap();
                let before = sent.load(SeqCst);
                scope.spawn(move || {
                    patient.enter().map(|_inside| served.store(true, SeqCst)).unwrap();
                    patient.finish().unwrap();
                });
                until(|| sent.load(SeqCst) > before + 20 || served.load(SeqCst));
                assert!(!served.load(SeqCst), "two nodes are inside");
                drop(inside);
                eager.enter().map(|_inside| assert!(served.load(SeqCst), "overtaken")).unwrap();
                eager.finish().unwrap();
            });
        }
    });
}

#[test]
fn losing_a_node_fails_every_waiter_and_every_later_call() {
    on_rings_of(&[3, 5], |mut nodes| {
        let mut holder = nodes.remove(0);
        let inside = holder.enter().unwrap();
        let lost = nodes.remove(1);
        thread::scope(|scope| {
            for mut node in nodes {
                scope.spawn(move || {
                    let error = node.enter().unwrap_err();
                    assert_eq!(error.kind(), ErrorKind::Closed);
                    assert!(error.to_string().contains("the ring is broken at node"), "{error}");
                    assert_eq!(node.enter().unwrap_err().kind(), ErrorKind::Closed);
                });
            }
            drop(lost);
        });
        drop(inside);
        assert_eq!(holder.finish().unwrap_err().kind(), ErrorKind::Closed);
    });
}

#[test]
fn a_silent_neighbour_is_a_timeout() {
    watched(|| {
        let mut links = ChannelLink::ring(2);
        let mut node = Node::new(0, 2, links.remove(0), new_k()).unwrap();
        node.set_patience(Duration::from_millis(10));
        assert_eq!(node.enter().unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(node.finish().unwrap_err().kind(), ErrorKind::TimedOut);
    });
}

#[test]
fn a_send_that_blocks_is_a_timeout() {
    watched(|| {
        let ((input, _previous), (mut output, _next)) =
            (UnixStream::pair().unwrap(), UnixStream::pair().unwrap());
        output.set_nonblocking(true).unwrap();
        while output.write(&[0]).is_ok() {}
        output.set_nonblocking(false).unwrap();
        let mut node = Node::new(0, 2, SocketLink::new(input, output), new_k()).unwrap();
        node.set_patience(Duration::from_millis(10));
        assert_eq!(node.enter().unwrap_err().kind(), ErrorKind::TimedOut);
    });
}

/// A link that receives nothing until every node has sent something.
struct Gated(Counted, u32);

impl Link for Gated {
    fn send(&self, message: Message) -> std::io::Result<()> {
        self.0.send(message)
    }

    fn receive(&self) -> std::io::Result<Message> {
        until(|| self.0.1.load(SeqCst) >= self.1);
        self.0.receive()
    }

    fn close(&self) {
        self.0.close();
    }
}

#[test]
fn nodes_that_want_to_enter_together_do_so_whatever_k_holds() {
    watched(|| {
        for (count, k) in [(2, 2), (3, 7), (3, u32::MAX)] {
            let (sent, k) = (Arc::new(AtomicU32::new(0)), Arc::new(AtomicU32::new(k)));
            thread::scope(|scope| {
                for (number, link) in (0..).zip(ChannelLink::ring(count)) {
                    let link = Gated(Counted(link, sent.clone()), count);
                    let mut node = Node::new(number, count, link, k.clone()).unwrap();
                    scope.spawn(move || {
                        drop(node.enter().unwrap());
                        node.finish().unwrap();
                    });
                }
            });
        }
    });
}

#[test]
fn a_ring_that_leaves_a_node_out_admits_nobody() {
    watched(|| {
        let link = ChannelLink::ring(1).remove(0);
        let error = Node::new(0, 2, link, new_k()).unwrap().enter().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(error.to_string().contains("should follow node 1 of 2"), "{error}");
    });
}

#[test]
fn bytes_that_are_no_probe_break_the_ring() {
    watched(|| {
        let ((input, mut stranger), (output, _next)) =
            (UnixStream::pair().unwrap(), UnixStream::pair().unwrap());
        stranger.write_all(b"this is no probe").unwrap();
        let mut node = Node::new(0, 2, SocketLink::new(input, output), new_k()).unwrap();
        assert_eq!(node.enter().unwrap_err().kind(), ErrorKind::Invalid);
    });
}

#[test]
fn a_register_that_cannot_be_written_is_an_error() {
    watched(|| {
        let read_only = std::fs::File::open("/dev/null").unwrap();
        let mut node = Node::new(0, 1, ChannelLink::ring(1).remove(0), read_only).unwrap();
        let error = node.enter().unwrap_err();
        assert!(error.to_string().contains("cannot write k"), "{error}");
    });
}

#[test]
fn a_number_outside_the_ring_is_refused() {
    let refusal = Node::new(1, 1, ChannelLink::ring(1).remove(0), new_k()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Invalid);
}
