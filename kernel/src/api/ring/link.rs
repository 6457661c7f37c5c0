//! How a node reaches its neighbours: the [`Link`] trait, over channels and over sockets.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Mutex, PoisonError};

/// What a link carries. Its contents are the nodes' business, and do not depend on byte order.
pub type Message = [u8; 16];

/// A node's place on the ring: messages come from the node before it and go to the node after it,
/// each once and in order.
///
/// A node makes one `send` and one `receive` at a time, from different threads.
pub trait Link: Send + Sync + 'static {
    /// Passes a message to the next node.
    fn send(&self, message: Message) -> io::Result<()>;

    /// Waits for a message from the previous node. Fails once that node has closed its link or
    /// died, and what it had sent is used up.
    fn receive(&self) -> io::Result<Message>;

    /// Makes the next node's `receive` fail, after what was sent. This is how news of a break goes
    /// round the ring. It may be called more than once, and during a `send` or a `receive`.
    fn close(&self);
}

/// A link between threads of one process.
#[derive(Debug)]
pub struct ChannelLink {
    from_previous: Mutex<Receiver<Message>>,
    to_next: Mutex<Option<Sender<Message>>>,
}

impl ChannelLink {
    /// The links of nodes `0..nodes`, in that order, joined in a ring.
    pub fn ring(nodes: u32) -> Vec<Self> {
        let (mut senders, receivers): (Vec<_>, Vec<_>) = (0..nodes).map(|_| channel()).unzip();
        senders.rotate_left(nodes.min(1) as usize);
        let link = |(from_previous, to_next)| Self {
            from_previous: Mutex::new(from_previous),
            to_next: Mutex::new(Some(to_next)),
        };
        receivers.into_iter().zip(senders).map(link).collect()
    }
}

impl Link for ChannelLink {
    fn send(&self, message: Message) -> io::Result<()> {
        let to_next = self.to_next.lock().unwrap_or_else(PoisonError::into_inner);
        let sent = to_next.as_ref().and_then(|sender| sender.send(message).ok());
        sent.ok_or_else(|| io::ErrorKind::BrokenPipe.into())
    }

    fn receive(&self) -> io::Result<Message> {
        let from_previous = self.from_previous.lock().unwrap_or_else(PoisonError::into_inner);
        from_previous.recv().map_err(|_| io::ErrorKind::UnexpectedEof.into())
    }

    fn close(&self) {
        self.to_next.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

/// A link over two Unix stream sockets, which may join separate processes.
#[derive(Debug)]
pub struct SocketLink {
    from_previous: UnixStream,
    to_next: UnixStream,
}

impl SocketLink {
    /// Both sockets must be connected and blocking, with no read timeout.
    pub fn new(from_previous: UnixStream, to_next: UnixStream) -> Self {
        Self { from_previous, to_next }
    }
}

impl Link for SocketLink {
    fn send(&self, message: Message) -> io::Result<()> {
        (&self.to_next).write_all(&message)
    }

    fn receive(&self) -> io::Result<Message> {
        let mut message = Message::default();
        (&self.from_previous).read_exact(&mut message).map(|()| message)
    }

    fn close(&self) {
        // A socket that cannot be shut down is broken already.
        let _ = self.to_next.shutdown(Shutdown::Both);
        let _ = self.from_previous.shutdown(Shutdown::Both);
    }
}
