//! The roll call, which the paper names `Participant`, and on which all three objects rest. Each
//! participant answers once and gets a set of participants. The set holds the caller, names only
//! those who have begun, and contains or is contained in every other caller's set.

use super::probe::{Probe, read, write};
use crate::system::atomic::AtomicU64;

/// A set of participants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Members(pub u64);

impl Members {
    pub const NONE: Self = Self(0);

    pub fn only(participant: usize) -> Self {
        Self(1 << participant)
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, participant: usize) -> Self {
        Self(self.0 & !(1 << participant))
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let lowest = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(lowest)
        })
    }
}

/// Tells one use of a roll call from the others. A cell with another tag reads as empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub u32);

impl Tag {
    /// For a roll call that is used once.
    pub const FIRST: Self = Self(0);
}

/// A binary tree of groups, in which each level has a cell for every leaf.
pub struct RollCall {
    leaves: usize,
    /// The high half of a cell is a tag. The low half is a set, counted from the first member of
    /// the cell's group; the largest groups have 32 members.
    cells: Box<[AtomicU64]>,
}

impl RollCall {
    pub fn new(n: usize) -> Self {
        let leaves = n.next_power_of_two();
        let cells = (0..leaves * leaves.ilog2() as usize).map(|_| AtomicU64::new(0)).collect();
        Self { leaves, cells }
    }

    /// At most once for each participant and tag.
    pub fn answer(&self, me: usize, tag: Tag, probe: impl Probe) -> Members {
        let mut known = Members::only(me);
        for (level, cells) in self.cells.chunks_exact(self.leaves).enumerate() {
            let size = 1 << level;
            let group = |first| Group { cells: &cells[first..first + size], first, tag, probe };
            let first = me / size * size;
            known = union(&group(first), &group(first ^ size), known);
        }
        known
    }

    /// Empties the one cell whose turn it is, before a use under `tag`. Tags count up, so every
    /// cell is emptied long before its tag comes round again.
    pub fn sweep(&self, tag: Tag, probe: impl Probe) {
        if let Some(turn) = (tag.0 as usize).checked_rem(self.cells.len()) {
            write(&self.cells[turn], 0, probe);
        }
    }
}

/// Publishes `known` in the caller's group, then reads both groups until neither has grown.
fn union<P: Probe>(mine: &Group<'_, P>, sibling: &Group<'_, P>, known: Members) -> Members {
    mine.write_set(0, known);
    let mut seen = (mine.read_set(known), sibling.read_set(Members::NONE));
    loop {
        let again = (mine.read_set(seen.0), sibling.read_set(seen.1));
        if again == seen {
            return seen.0.or(seen.1);
        }
        seen = again;
    }
}

/// One group's cells. The sets in them are nested, and cell `p` is empty or has over `p` members.
struct Group<'a, P> {
    cells: &'a [AtomicU64],
    first: usize,
    tag: Tag,
    probe: P,
}

impl<P: Probe> Group<'_, P> {
    /// Fills as many cells as the set has members, upwards, leaving out those before `from`.
    fn write_set(&self, from: usize, set: Members) {
        let word = u64::from(self.tag.0) << 32 | set.0 >> self.first;
        for cell in &self.cells[from..set.len()] {
            write(cell, word, self.probe);
        }
    }

    /// The largest set, given one whose cells are known to be filled.
    fn read_set(&self, mut best: Members) -> Members {
        while let Some(cell) = self.cells.get(best.len()) {
            let word = read(cell, self.probe);
            let (tag, set) = (Tag((word >> 32) as u32), word as u32);
            if tag != self.tag || set == 0 {
                break;
            }
            let next = best.len() + 1;
            best = Members(u64::from(set) << self.first);
            // Its writer may have stopped, and no later reader may find less than this one did.
            self.write_set(next, best);
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wait_free::probe::unobserved;

    #[test]
    fn a_tag_that_comes_round_again_finds_nothing_of_its_last_use() {
        for n in [2, 5, 64] {
            let roll_call = RollCall::new(n);
            let old = Tag(u32::MAX - 7);
            for me in 0..n {
                assert_eq!(roll_call.answer(me, old, unobserved).len(), me + 1);
            }
            // The first few of the 2^32 uses in between, which cross zero.
            for later in 1..=2 * roll_call.cells.len() as u32 {
                roll_call.sweep(Tag(old.0.wrapping_add(later)), unobserved);
            }
            for me in (0..n).rev() {
                assert_eq!(roll_call.answer(me, old, unobserved).len(), n - me);
            }
        }
    }
}
