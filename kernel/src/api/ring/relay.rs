//! The half of a node that uses the link. It answers the others' probes, whatever its owner is
//! doing, and sends the owner's, so that a send that blocks cannot outlast the owner's patience.

use super::link::Link;
use super::probe::{Place, Probe, Question, Verdict};
use super::register::Register;
use crate::error::{Error, ErrorKind, Result};
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Mutex, PoisonError};

/// The paper's `control`, and one more state for a node that will not enter again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Control {
    Idle,
    Wanting,
    Claiming,
    Finished,
}

pub struct Relay {
    pub place: Place,
    control: Mutex<Control>,
    k: Box<dyn Register>,
    link: Box<dyn Link>,
    sending: Mutex<()>,
}

/// Closes the link however one of the node's threads ends, and tells the owner of a panic.
struct Closing<'a>(&'a Relay, &'a Sender<Result<bool>>);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = self
                .1
                .send(Err(self.0.broken(ErrorKind::Closed, "its link or its register panicked")));
        }
        self.0.close();
    }
}

impl Relay {
    pub fn new(place: Place, link: Box<dyn Link>, k: Box<dyn Register>) -> Self {
        Self { place, control: Mutex::new(Control::Idle), k, link, sending: Mutex::new(()) }
    }

    pub fn set_control(&self, control: Control) {
        *self.control.lock().unwrap_or_else(PoisonError::into_inner) = control;
    }

    fn control(&self) -> Control {
        *self.control.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take_k(&self) -> Result<()> {
        let number = self.place.number;
        let refused = |error| Error::system(format_args!("node {number} cannot write k"), &error);
        self.k.store(number).map_err(refused)
    }

    fn has_k(&self) -> Result<bool> {
        let number = self.place.number;
        let refused = |error| Error::system(format_args!("node {number} cannot read k"), &error);
        // Some node must have it, or two that want to enter would defer to each other for ever.
        Ok(self.k.load().map_err(refused)? % self.place.nodes == number)
    }

    pub fn broken(&self, kind: ErrorKind, cause: impl std::fmt::Display) -> Error {
        Error::new(kind, format!("the ring is broken at node {}: {cause}", self.place.number))
    }

    pub fn close(&self) {
        self.link.close();
    }

    fn send(&self, probe: Probe) -> Result<()> {
        let _alone = self.sending.lock().unwrap_or_else(PoisonError::into_inner);
        self.link.send(probe.encode(self.place)).map_err(|error| {
            self.broken(ErrorKind::Closed, format_args!("it cannot send to the next node: {error}"))
        })
    }

    fn receive(&self) -> Result<Probe> {
        let expected = self.place.previous();
        let message = self.link.receive().map_err(|error| {
            let cause = match error.kind() {
                std::io::ErrorKind::UnexpectedEof => "is closed".to_owned(),
                _ => format!("failed: {error}"),
            };
            let from = expected.number;
            self.broken(ErrorKind::Closed, format_args!("the link from node {from} {cause}"))
        })?;
        match Probe::decode(message) {
            Some((probe, sender)) if sender == expected => Ok(probe),
            Some((_, sender)) => Err(self.broken(
                ErrorKind::Invalid,
                format_args!(
                    "it should follow node {} of {}, but follows node {} of {}",
                    expected.number, expected.nodes, sender.number, sender.nodes
                ),
            )),
            None => Err(self.broken(ErrorKind::Invalid, "it received something that is no probe")),
        }
    }

    /// This node's step of another's walk.
    fn verdict(&self, question: Question) -> Result<Verdict> {
        let no_if = |objection| if objection { Verdict::No } else { Verdict::Open };
        Ok(match question {
            Question::MyTurn if self.has_k()? => Verdict::Yes,
            Question::MyTurn => {
                no_if(matches!(self.control(), Control::Wanting | Control::Claiming))
            }
            Question::Unopposed => no_if(self.control() == Control::Claiming),
            Question::AllFinished => no_if(self.control() != Control::Finished),
            Question::Farewell => Verdict::Open,
        })
    }

    /// Passes probes on until every node has said farewell or the ring breaks. `answers` gets the
    /// result of each of this node's own probes; that of its farewell is the last.
    pub fn run(&self, answers: &Sender<Result<bool>>) {
        let _closing = Closing(self, answers);
        // The owner may have gone, and then nobody needs the answer.
        let _ = answers.send(self.pass_probes(answers).map(|()| true));
    }

    /// Sends this node's own probes until its owner has gone or the ring breaks.
    pub fn send_own(&self, probes: &Receiver<Probe>, answers: &Sender<Result<bool>>) {
        let _closing = Closing(self, answers);
        if let Err(failure) = probes.iter().try_for_each(|probe| self.send(probe)) {
            // If the link was closed here, the first cause is ahead of this one.
            let _ = answers.send(Err(failure));
        }
    }

    fn pass_probes(&self, answers: &Sender<Result<bool>>) -> Result<()> {
        let mut farewells = 0;
        while farewells < self.place.nodes {
            let mut probe = self.receive()?;
            farewells += u32::from(probe.question == Question::Farewell);
            if probe.origin != self.place.number {
                if probe.verdict == Verdict::Open {
                    probe.verdict = self.verdict(probe.question)?;
                }
                self.send(probe)?;
            } else if probe.question != Question::Farewell {
                let _ = answers.send(Ok(probe.verdict != Verdict::No));
            }
        }
        Ok(())
    }
}
