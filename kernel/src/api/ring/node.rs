//! The half of a node that its owner drives: Saito's algorithm, with a probe for each walk.

use super::link::Link;
use super::probe::{Place, Probe, Question, Verdict};
use super::register::Register;
use super::relay::{Control, Relay};
use crate::error::{Error, ErrorKind, Result};
use crate::interlock::soft::Backoff;
use crate::process::unlent;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;
use std::{fmt, thread};

const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);
/// How often a node that has finished asks whether the others have.
const FINISHED_POLL: Duration = Duration::from_millis(5);

/// One node of a ring. A thread of its own answers the other nodes' probes, and another sends its own.
///
/// The others need it for as long as they enter, so end it with [`finish`](Self::finish). Dropping
/// it breaks the ring, as does any failure. A broken ring stays broken: a node that is inside stays
/// the only one, and every later call on every node fails.
pub struct Node {
    relay: Arc<Relay>,
    probes: Sender<Probe>,
    answers: Receiver<Result<bool>>,
    patience: Duration,
    failure: Option<Error>,
}

impl Node {
    /// Starts node `number` of `0..nodes`. Its link must lead to node `number + 1`, or from the
    /// last node to node 0, and `k` must be the same register for all.
    pub fn new(number: u32, nodes: u32, link: impl Link, k: impl Register) -> Result<Self> {
        if number >= nodes {
            link.close();
            return Err(Error::invalid(format!("a ring of {nodes} nodes has no node {number}")));
        }
        let relay = Arc::new(Relay::new(Place { number, nodes }, Box::new(link), Box::new(k)));
        let ((answer, answers), (probes, to_send)) = (channel(), channel());
        let node = Self { relay, probes, answers, patience: DEFAULT_PATIENCE, failure: None };
        let failure = answer.clone();
        node.start_thread("udegi-ring", move |relay| relay.run(&answer))?;
        node.start_thread("udegi-ring-send", move |relay| relay.send_own(&to_send, &failure))?;
        Ok(node)
    }

    fn start_thread(&self, name: &str, body: impl FnOnce(&Relay) + Send + 'static) -> Result<()> {
        let (relay, settings) = (Arc::clone(&self.relay), unlent::settings());
        let started = thread::Builder::new().name(name.to_owned()).spawn(move || {
            settings.install();
            body(&relay);
        });
        started.map(drop).map_err(|error| Error::system("starting a ring node's thread", &error))
    }

    /// Sets how long one probe may take to come round before the ring counts as broken; 30 seconds
    /// at first. It limits the wait for a silent or blocked link, not the wait for a node that is
    /// inside.
    pub fn set_patience(&mut self, patience: Duration) {
        self.patience = patience;
    }

    /// Waits until this node is the one inside.
    ///
    /// Fails with [`ErrorKind::Closed`] if a link is broken, [`ErrorKind::TimedOut`] if a probe
    /// does not return, [`ErrorKind::Invalid`] if the ring is joined wrongly before this node, and
    /// [`ErrorKind::System`] if `k` cannot be read or written.
    pub fn enter(&mut self) -> Result<NodeGuard<'_>> {
        self.unless_broken(|node| {
            let mut backoff = Backoff::new();
            node.relay.set_control(Control::Wanting);
            while !(node.ask(Question::MyTurn)? && node.claim()?) {
                backoff.wait();
            }
            node.relay.take_k()
        })?;
        Ok(NodeGuard(&self.relay))
    }

    /// Goes on answering probes until every node has called this. Fails as `enter` does.
    pub fn finish(mut self) -> Result<()> {
        self.unless_broken(|node| {
            node.relay.set_control(Control::Finished);
            while !node.ask(Question::AllFinished)? {
                thread::sleep(FINISHED_POLL);
            }
            node.ask(Question::Farewell).map(drop)
        })
    }

    fn claim(&self) -> Result<bool> {
        self.relay.set_control(Control::Claiming);
        let stands = self.ask(Question::Unopposed)?;
        if !stands {
            self.relay.set_control(Control::Wanting);
        }
        Ok(stands)
    }

    fn ask(&self, question: Question) -> Result<bool> {
        let probe = Probe { question, verdict: Verdict::Open, origin: self.relay.place.number };
        // A thread that has ended has left the reason among the answers.
        let _ = self.probes.send(probe);
        self.answers.recv_timeout(self.patience).unwrap_or_else(|error| {
            Err(match error {
                RecvTimeoutError::Timeout => self.relay.broken(
                    ErrorKind::TimedOut,
                    format_args!("its probe has not come round in {:?}", self.patience),
                ),
                RecvTimeoutError::Disconnected => {
                    self.relay.broken(ErrorKind::Closed, "its threads have ended")
                }
            })
        })
    }

    /// After a failure a probe may still be on its way, and must never answer a later question.
    fn unless_broken(&mut self, step: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        if self.failure.is_none() {
            // This stays if the step panics.
            self.failure = Some(Error::new(ErrorKind::Closed, "a call on this ring node panicked"));
            self.failure = step(self).inspect_err(|_| self.relay.close()).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.relay.close();
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Place { number, nodes } = self.relay.place;
        out.debug_struct("Node").field("number", &number).field("nodes", &nodes).finish()
    }
}

/// Proof that a [`Node`] is the one inside. Dropping it leaves, which sends nothing and cannot fail.
#[must_use = "the node leaves when this is dropped"]
pub struct NodeGuard<'a>(&'a Relay);

impl Drop for NodeGuard<'_> {
    fn drop(&mut self) {
        self.0.set_control(Control::Idle);
    }
}

impl fmt::Debug for NodeGuard<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("NodeGuard").field("number", &self.0.place.number).finish()
    }
}
