//! Lattice agreement: everyone publishes an input, and joins those of the roll call's members.

use super::check_size;
use super::probe::{Event, Probe, unobserved};
use super::roll_call::{RollCall, Tag};
use crate::error::Result;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, OnceLock};

/// A join-semilattice. `a` is at most `b` if joining `a` into `b` leaves `b` as it is.
pub trait Lattice {
    /// Raises `self` to the least upper bound of the two. The operation must be associative,
    /// commutative and idempotent.
    fn join(&mut self, other: &Self);
}

/// Sets, under union.
impl<T: Ord + Clone> Lattice for BTreeSet<T> {
    fn join(&mut self, other: &Self) {
        self.extend(other.iter().cloned());
    }
}

/// One input from each participant. Each cell has one writer, so setting it never waits.
pub(super) struct Inputs<T>(Box<[OnceLock<T>]>);

impl<T> Inputs<T> {
    pub fn new(n: usize) -> Self {
        Self((0..n).map(|_| OnceLock::new()).collect())
    }

    pub fn publish(&self, me: usize, input: T, probe: impl Probe) -> &T {
        probe(Event::Step);
        self.0[me].get_or_init(|| input)
    }

    /// The input of one whom a roll call has named.
    pub fn read(&self, member: usize, probe: impl Probe) -> &T {
        probe(Event::Step);
        self.0[member].get().expect("a participant publishes before it answers the roll call")
    }
}

struct Shared<L> {
    inputs: Inputs<L>,
    roll_call: RollCall,
}

/// One participant's right to one call on a lattice [`agreement`].
///
/// ```compile_fail,E0382
/// # use std::collections::BTreeSet;
/// let me = udegi::wait_free::agreement(2).unwrap().remove(0);
/// me.agree(BTreeSet::from([1]));
/// me.agree(BTreeSet::from([2])); // the first call has consumed the handle
/// ```
pub struct Agreement<L> {
    shared: Arc<Shared<L>>,
    me: usize,
}

/// A lattice agreement, as the handles of participants `0..n`. Fails with
/// [`ErrorKind::Invalid`](crate::ErrorKind::Invalid) unless `n` is 1 to 64.
///
/// ```
/// use std::collections::BTreeSet;
///
/// let calls = udegi::wait_free::agreement(2)?.into_iter().zip(["left", "right"]);
/// let threads: Vec<_> =
///     calls.map(|(me, word)| std::thread::spawn(move || me.agree(BTreeSet::from([word])))).collect();
/// let sets: Vec<_> = threads.into_iter().map(|thread| thread.join().unwrap()).collect();
/// assert!(sets[0].is_subset(&sets[1]) || sets[1].is_subset(&sets[0]));
/// # Ok::<(), udegi::Error>(())
/// ```
pub fn agreement<L>(n: usize) -> Result<Vec<Agreement<L>>> {
    check_size(n)?;
    let shared = Arc::new(Shared { inputs: Inputs::new(n), roll_call: RollCall::new(n) });
    Ok((0..n).map(|me| Agreement { shared: shared.clone(), me }).collect())
}

impl<L: Lattice + Clone> Agreement<L> {
    /// Returns a value that is at least `input`, is at most the join of the inputs given so far,
    /// and is comparable with every other participant's result.
    pub fn agree(self, input: L) -> L {
        self.agree_probed(input, unobserved)
    }

    pub(super) fn agree_probed(self, input: L, probe: impl Probe) -> L {
        let mut output = input.clone();
        self.exchange(input, probe).for_each(|other| output.join(other));
        output
    }
}

impl<L> Agreement<L> {
    /// The number of this participant.
    pub fn participant(&self) -> usize {
        self.me
    }

    /// Publishes `input`, and yields the others' inputs that are to be joined with it. Call it once.
    pub(super) fn exchange(&self, input: L, probe: impl Probe) -> impl Iterator<Item = &L> {
        let Shared { inputs, roll_call } = &*self.shared;
        inputs.publish(self.me, input, probe);
        let others = roll_call.answer(self.me, Tag::FIRST, probe).without(self.me);
        others.iter().map(move |other| inputs.read(other, probe))
    }
}

impl<L> fmt::Debug for Agreement<L> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Agreement").field("participant", &self.me).finish_non_exhaustive()
    }
}
