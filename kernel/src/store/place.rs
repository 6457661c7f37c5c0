//! Where an object is, and which partition of the kernel that puts it in.

use crate::store::field::word_bits;
use crate::store::random::mix;
use crate::system::atomic::{MODELLED, sized};

/// A set of them leaves room for three flags in a word.
pub const PARTITIONS: usize = sized(61, 4);

/// Where an object is, in terms that the kernel's tables can keep: an offset into a shared kernel's
/// file, which is *common* to all members, or else an address in one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place(u64);
word_bits!(Place);

/// The top byte of a pointer, which AArch64 ignores or checks, and which says nothing of the place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PointerTag(pub u8);

impl PointerTag {
    const SHIFT: u32 = 56;

    #[inline]
    pub fn of<T>(object: &T) -> Self {
        Self((std::ptr::from_ref(object).addr() as u64 >> Self::SHIFT) as u8)
    }
}

impl Place {
    const COMMON: u64 = 1 << 63;

    #[inline]
    pub fn own(address: usize) -> Self {
        Self(address as u64 % (1 << PointerTag::SHIFT))
    }

    #[inline]
    pub fn common(offset: usize) -> Self {
        Self(offset as u64 | Self::COMMON)
    }

    /// A resource is nowhere, so the hash of its name stands in.
    pub fn of_resource(hash: u64, common: bool) -> Self {
        Self(if common { hash | Self::COMMON } else { hash & !Self::COMMON })
    }

    #[inline]
    pub fn is_common(self) -> bool {
        self.0 & Self::COMMON != 0
    }

    pub fn common_offset(self) -> Option<usize> {
        self.is_common().then_some((self.0 & !Self::COMMON) as usize)
    }

    /// The address of a place that is not common.
    pub fn address(self, tag: PointerTag) -> usize {
        (self.0 | u64::from(tag.0) << PointerTag::SHIFT) as usize
    }

    /// The member whose object this is when `member` speaks of it; 0 if it is common.
    #[inline]
    pub fn home(self, member: u32) -> u32 {
        if self.is_common() { 0 } else { member }
    }

    /// loom's runs must repeat, and only the low bits of an address do.
    #[inline]
    pub fn hash(self) -> u64 {
        if MODELLED { (self.0 >> 4) % PARTITIONS as u64 } else { mix(self.0) }
    }

    /// The partition of what `member` knows by this place. Workers that were forked from one
    /// parent have their objects at the same addresses, so each member's are rotated.
    #[inline]
    pub fn partition(self, member: u32) -> usize {
        let hash = self.hash();
        let spread = if MODELLED { hash } else { ((hash >> 32) * PARTITIONS as u64) >> 32 };
        match self.home(member) {
            0 | 1 => spread as usize,
            home => (spread as usize + home as usize - 1) % PARTITIONS,
        }
    }
}

/// A set of partitions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Partitions(u64);
word_bits!(Partitions);

impl Partitions {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self((1 << PARTITIONS) - 1);

    #[inline]
    pub fn only(partition: usize) -> Self {
        Self(1 << partition)
    }

    #[inline]
    pub fn with(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }

    #[inline]
    pub fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    #[inline]
    pub fn includes(self, others: Self) -> bool {
        others.0 & !self.0 == 0
    }

    pub fn overlaps(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }

    #[inline]
    pub fn has_several(self) -> bool {
        self.0 & self.0.wrapping_sub(1) != 0
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| self.0.trailing_zeros() as usize);
            self.0 &= self.0.wrapping_sub(1);
            lowest
        })
    }
}

impl FromIterator<Self> for Partitions {
    fn from_iter<Sets: IntoIterator<Item = Self>>(sets: Sets) -> Self {
        sets.into_iter().fold(Self::NONE, Self::with)
    }
}

#[cfg(all(test, not(loom), target_pointer_width = "64"))]
mod tests {
    use super::{PARTITIONS, Place, PointerTag};

    #[test]
    fn a_tag_in_the_top_byte_changes_no_place_and_can_be_put_back() {
        let plain = 0x0000_7fff_1234_5678;
        for tag in [0x0b, 0x80, 0xb4, 0xff] {
            let tagged = plain | usize::from(tag) << 56;
            assert_eq!(Place::own(tagged), Place::own(plain));
            assert!(!Place::own(tagged).is_common());
            assert_eq!(Place::own(tagged).address(PointerTag(tag)), tagged);
        }
    }

    #[test]
    fn the_keys_of_an_array_spread_over_all_partitions() {
        for stride in [16, 64, 4096] {
            let mut counts = [0; PARTITIONS];
            (0..6100).for_each(|index| counts[Place::own(index * stride).partition(7)] += 1);
            assert!(counts.iter().all(|count| (60..140).contains(count)), "{counts:?}");
        }
    }
}
