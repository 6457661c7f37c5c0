//! The names that renaming gives: how ranks become digits, digits a number, and how two compare.

use super::MOST_PARTICIPANTS;
use std::cmp::Ordering;
use std::num::NonZeroU64;

/// A name from a [`renaming`](super::renaming()).
///
/// It has no `Ord`: [`compare`](Self::compare) orders the names of one renaming, but has cycles
/// among the names of several. The numbers are not in that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(
    /// A name is `m` digits, held in `m` bits. The top bit is 1 and marks the length. Then come
    /// the first digit less one, and the middle digits. The last digit is 0 and is left out. The
    /// one name with a single digit is (1).
    NonZeroU64,
);

/// Where a key stands in one set of keys.
pub(super) struct Standing {
    pub size: usize,
    /// One more than the number of smaller keys in the set.
    pub rank: usize,
}

impl Name {
    /// The name as a number, which is below 2^k if k participants had begun when it was given.
    pub fn number(self) -> u64 {
        self.0.get()
    }

    /// The name with this number. Only 0 is none.
    pub fn from_number(number: u64) -> Option<Self> {
        NonZeroU64::new(number).map(Self)
    }

    /// For two names of one renaming, the order of the keys that they were given for.
    pub fn compare(self, other: Self) -> Ordering {
        let common = self.len().min(other.len());
        let by_rank = self.sum_of_first(common).cmp(&other.sum_of_first(common));
        // The longer name's key is outside the set that both were ranked in, and so comes before
        // the member with the same rank. Only names of different renamings get to the last test.
        by_rank.then(other.len().cmp(&self.len())).then(self.0.cmp(&other.0))
    }

    fn len(self) -> u32 {
        self.0.ilog2() + 1
    }

    fn sum_of_first(self, count: u32) -> u32 {
        // The bit that marks the length stands in for the one taken from the first digit.
        (self.number() >> (self.len() - 1).saturating_sub(count)).count_ones()
    }

    /// The name of a key that stands so in nested sets, smallest first. The last set holds the key.
    pub(super) fn of(standings: impl Iterator<Item = Standing>) -> Self {
        // The digits up to a set's size add up to the key's rank in that set.
        let mut digits = [0_u8; MOST_PARTICIPANTS];
        let mut last = Standing { size: 0, rank: 0 };
        for next in standings {
            let (gap, rise) = (next.size - last.size, next.rank - last.rank);
            digits[last.size..][..rise.min(gap)].fill(1);
            if rise > gap {
                // Only in the first set, when the key is outside it and above all of it.
                digits[0] = 2;
            }
            last = next;
        }
        // Moving a final 1 to the last 0 before it, or else to the front, halves the name space.
        let (&mut end, kept) = digits[..last.size].split_last_mut().expect("a set holds the key");
        if end == 1 && !kept.is_empty() {
            kept[kept.iter().rposition(|&digit| digit == 0).unwrap_or(0)] += 1;
        }
        let bits = kept.iter().enumerate().map(|(at, &digit)| digit - u8::from(at == 0));
        let number = bits.fold(1, |number, bit| number << 1 | u64::from(bit));
        Self::from_number(number).expect("the top bit marks the length")
    }
}
