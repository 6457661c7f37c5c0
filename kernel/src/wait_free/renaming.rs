//! Order-preserving renaming: two roll calls give each participant nested sets of keys, and its
//! name records the rank of its own key in each.

use super::lattice::Inputs;
use super::name::{Name, Standing};
use super::probe::{Probe, read, unobserved, write};
use super::roll_call::{Members, RollCall, Tag};
use super::{MOST_PARTICIPANTS, check_size};
use crate::error::Result;
use crate::system::atomic::AtomicU64;
use std::fmt;
use std::sync::Arc;

struct Shared<K> {
    keys: Inputs<K>,
    first: RollCall,
    /// What each participant got from the first roll call.
    sets: Box<[AtomicU64]>,
    second: RollCall,
}

/// One participant's right to one call on a [`renaming`].
pub struct Renaming<K> {
    shared: Arc<Shared<K>>,
    me: usize,
}

/// An order-preserving renaming, as the handles of participants `0..n`. Fails with
/// [`ErrorKind::Invalid`](crate::ErrorKind::Invalid) unless `n` is 1 to 64.
///
/// ```
/// let mut handles = udegi::wait_free::renaming(2)?;
/// let pear = handles.remove(0).rename("pear");
/// let apple = handles.remove(0).rename("apple");
/// assert!(apple.compare(pear).is_lt());
/// assert!(apple.number() <= 3 && pear.number() <= 3);
/// # Ok::<(), udegi::Error>(())
/// ```
pub fn renaming<K>(n: usize) -> Result<Vec<Renaming<K>>> {
    check_size(n)?;
    let shared = Arc::new(Shared {
        keys: Inputs::new(n),
        first: RollCall::new(n),
        sets: (0..n).map(|_| AtomicU64::new(0)).collect(),
        second: RollCall::new(n),
    });
    Ok((0..n).map(|me| Renaming { shared: shared.clone(), me }).collect())
}

impl<K: Ord> Renaming<K> {
    /// Returns a name that no other participant gets, numbered from 1 to 2^n − 1. Names
    /// [compare](Name::compare) as their keys do, and for equal keys as their participants do.
    pub fn rename(self, key: K) -> Name {
        self.take_name(key, unobserved)
    }

    /// Call it once.
    pub(super) fn take_name(&self, key: K, probe: impl Probe) -> Name {
        let (Shared { keys, first, sets, second }, me) = (&*self.shared, self.me);
        let key = keys.publish(me, key, probe);
        write(&sets[me], first.answer(me, Tag::FIRST, probe).0, probe);

        // The sets are nested, so there is at most one of each size.
        let mut by_size = [Members::NONE; MOST_PARTICIPANTS];
        let mut largest = Members::NONE;
        for member in second.answer(me, Tag::FIRST, probe).iter() {
            let set = Members(read(&sets[member], probe));
            by_size[set.len() - 1] = set;
            largest = largest.or(set);
        }
        let smaller = (largest.without(me).iter())
            .filter(|&other| (keys.read(other, probe), other) < (key, me))
            .map(Members::only)
            .fold(Members::NONE, Members::or);

        let seen = by_size.into_iter().filter(|&set| set != Members::NONE);
        Name::of(seen.map(|set| Standing { size: set.len(), rank: set.and(smaller).len() + 1 }))
    }
}

impl<K> Renaming<K> {
    /// The number of this participant.
    pub fn participant(&self) -> usize {
        self.me
    }
}

impl<K> fmt::Debug for Renaming<K> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Renaming").field("participant", &self.me).finish_non_exhaustive()
    }
}
