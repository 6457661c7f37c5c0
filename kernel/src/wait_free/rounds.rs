//! An endless series of roll calls in fixed memory. Each round lives in a slot, and a slot is used
//! again only when no participant has announced it. Rounds have no numbers that could run out.

use super::probe::{Event, Probe, read, write};
use super::roll_call::{Members, RollCall, Tag};
use crate::system::atomic::{AtomicU32, AtomicU64, SeqCst};

/// A round that its holder has announced. The slot means this round until the holder's next `enter`.
#[derive(Clone, Copy)]
pub struct Round {
    slot: u64,
    tag: Tag,
}

struct Slot {
    /// The tag of the latest round here. It wraps; see [`RollCall::sweep`].
    uses: AtomicU32,
    roll_call: RollCall,
}

#[repr(align(64))]
struct Line(AtomicU64);

const NO_SLOT: u64 = u64::MAX;

pub struct Rounds {
    /// The slot of the current round.
    current: Line,
    /// The slot that each participant is in, or was in last.
    announced: Box<[Line]>,
    /// Each participant owns `n + 1` in a row, which is one more than can be announced.
    slots: Box<[Slot]>,
}

impl Rounds {
    pub fn new(n: usize) -> Self {
        let slot = |_| Slot { uses: AtomicU32::new(0), roll_call: RollCall::new(n) };
        Self {
            current: Line(AtomicU64::new(0)),
            announced: (0..n).map(|_| Line(AtomicU64::new(NO_SLOT))).collect(),
            slots: (0..n * (n + 1)).map(slot).collect(),
        }
    }

    /// Enters a round that `me` has not been in. `None` means that a round ended during the call.
    ///
    /// `finished` is what the last call returned, unless that round is known to be over. If it is
    /// still current this call ends it, and nothing else ever ends a round.
    pub fn enter(&self, me: usize, finished: Option<Round>, probe: impl Probe) -> Option<Round> {
        let mut slot = read(&self.current.0, probe);
        if finished.is_some_and(|round| round.slot == slot) {
            slot = self.advance(me, slot, probe);
        }
        write(&self.announced[me].0, slot, probe);
        // If the slot is current after the announcement, its owner will see that before any reuse.
        (read(&self.current.0, probe) == slot).then(|| {
            probe(Event::Step);
            Round { slot, tag: Tag(self.slots[slot as usize].uses.load(SeqCst)) }
        })
    }

    pub fn answer(&self, me: usize, round: Round, probe: impl Probe) -> Members {
        self.slots[round.slot as usize].roll_call.answer(me, round.tag, probe)
    }

    pub fn is_current(&self, round: Round, probe: impl Probe) -> bool {
        read(&self.current.0, probe) == round.slot
    }

    /// Ends the round in slot `old`, unless another does so first, and returns a later round's slot.
    fn advance(&self, me: usize, old: u64, probe: impl Probe) -> u64 {
        let fresh = self.unannounced(me, old, probe);
        let slot = &self.slots[fresh as usize];
        probe(Event::Step);
        let tag = Tag(slot.uses.fetch_add(1, SeqCst).wrapping_add(1));
        slot.roll_call.sweep(tag, probe);
        probe(Event::Step);
        // The caller still announces `old`, so that slot cannot have left and come back.
        match self.current.0.compare_exchange(old, fresh, SeqCst, SeqCst) {
            Ok(_) => fresh,
            Err(later) => later,
        }
    }

    /// The first of `me`'s slots that nobody announces, given that `me` announces `mine`.
    fn unannounced(&self, me: usize, mine: u64, probe: impl Probe) -> u64 {
        let owned = self.announced.len() as u64 + 1;
        let first = me as u64 * owned;
        let mut busy = 0_u128;
        for (who, line) in self.announced.iter().enumerate() {
            let slot = if who == me { mine } else { read(&line.0, probe) };
            if (first..first + owned).contains(&slot) {
                busy |= 1 << (slot - first);
            }
        }
        first + u64::from(busy.trailing_ones())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wait_free::probe::unobserved;
    use std::cell::Cell;

    /// Takes `me` through one round. Returns it, and who was there.
    fn attend(rounds: &Rounds, me: usize, last: Option<Round>) -> (Round, Members) {
        let round = rounds.enter(me, last, unobserved).unwrap();
        (round, rounds.answer(me, round, unobserved))
    }

    #[test]
    fn a_round_that_ends_before_it_is_announced_is_not_entered() {
        let rounds = Rounds::new(2);
        let (first, _) = attend(&rounds, 0, None);
        let steps = Cell::new(0);
        // The second step is the announcement. Until then the owner is free to use the slot again.
        let overtake = |_| {
            if steps.replace(steps.get() + 1) == 1 {
                attend(&rounds, 0, Some(first));
            }
        };
        assert!(rounds.enter(1, None, overtake).is_none());
    }

    #[test]
    fn a_slot_whose_tag_comes_round_again_has_forgotten_who_was_there() {
        let rounds = Rounds::new(2);
        let (first, _) = attend(&rounds, 1, None);
        let (mut last, both) = attend(&rounds, 0, None);
        assert_eq!(both.len(), 2);
        // Participant 1 moves on and stops, which leaves the slot to its owner.
        attend(&rounds, 1, Some(first));
        for _ in 0..20 {
            last = attend(&rounds, 0, Some(last)).0;
        }
        if last.slot == first.slot {
            last = attend(&rounds, 0, Some(last)).0;
        }
        // As after nearly 2^32 more uses.
        rounds.slots[first.slot as usize].uses.store(first.tag.0.wrapping_sub(1), SeqCst);
        let (again, members) = attend(&rounds, 0, Some(last));
        assert_eq!((again.slot, again.tag), (first.slot, first.tag));
        assert_eq!(members, Members::only(0));
    }
}
