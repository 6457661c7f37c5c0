//! What goes round the ring, and its form as a message.

use super::link::Message;

/// What a probe asks of each node that it passes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    /// Saito's walk: are all nodes idle, from the origin's neighbour up to `k`?
    MyTurn,
    /// Is no other node claiming?
    Unopposed,
    /// Has every node finished?
    AllFinished,
    /// No question, but the origin's last message.
    Farewell,
}

/// The first node to give a verdict settles it. A probe that returns open means yes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Open,
    Yes,
    No,
}

#[derive(Clone, Copy)]
pub struct Probe {
    pub question: Question,
    pub verdict: Verdict,
    pub origin: u32,
}

/// Which node of how many. Each message names its sender, so that a ring joined in the wrong order
/// or with a node left out is an error, and not a loss of exclusion.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Place {
    pub number: u32,
    pub nodes: u32,
}

impl Place {
    pub fn previous(self) -> Self {
        Self { number: self.number.checked_sub(1).unwrap_or(self.nodes - 1), ..self }
    }
}

/// A message is four little-endian words: the head, the origin, and the sender's place. The head's
/// bytes are these two, the question and the verdict.
const MARK_AND_VERSION: [u8; 2] = [b'u', 1];

impl Probe {
    pub fn encode(self, sender: Place) -> Message {
        let mut message = Message::default();
        message[..2].copy_from_slice(&MARK_AND_VERSION);
        message[2..4].copy_from_slice(&[self.question as u8, self.verdict as u8]);
        let words = [self.origin, sender.number, sender.nodes];
        message[4..].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
        message
    }

    /// The probe and its sender, or none if no node could have sent the message.
    pub fn decode(message: Message) -> Option<(Self, Place)> {
        use Question::{AllFinished, Farewell, MyTurn, Unopposed};
        let word = |index: usize| u32::from_le_bytes(message.as_chunks().0[index]);
        let question = *[MyTurn, Unopposed, AllFinished, Farewell].get(usize::from(message[2]))?;
        let verdict = *[Verdict::Open, Verdict::Yes, Verdict::No].get(usize::from(message[3]))?;
        let (origin, sender) = (word(1), Place { number: word(2), nodes: word(3) });
        (message[..2] == MARK_AND_VERSION && origin < sender.nodes)
            .then_some((Self { question, verdict, origin }, sender))
    }
}
