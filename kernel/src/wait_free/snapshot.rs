//! The atomic snapshot. A scan agrees on a view with the others in its round. If two rounds end
//! under it, it takes a view that another participant saved in the meantime.

use super::check_size;
use super::probe::{Event, Probe, unobserved};
use super::register::Register;
use super::rounds::{Round, Rounds};
use crate::error::Result;
use std::fmt;
use std::sync::Arc;

/// The version of the initial value. Every update adds one, which 64 bits allow for centuries.
const FIRST_VERSION: u64 = 1;

/// A value of each participant, with its version; or nothing, in a register never written.
struct View<T> {
    versions: Vec<u64>,
    values: Vec<T>,
}

impl<T: Clone> View<T> {
    fn with_room(n: usize) -> Self {
        Self { versions: Vec::with_capacity(n), values: Vec::with_capacity(n) }
    }

    fn raise(&mut self, owner: usize, version: u64, value: &T) {
        if version > self.versions[owner] {
            self.values[owner].clone_from(value);
            self.versions[owner] = version;
        }
    }

    fn join(&mut self, other: &Self) {
        for (owner, (&version, value)) in other.versions.iter().zip(&other.values).enumerate() {
            self.raise(owner, version, value);
        }
    }

    fn copy_to(&self, other: &mut Self) {
        other.versions.clone_from(&self.versions);
        other.values.clone_from(&self.values);
    }
}

/// The registers that one participant writes.
struct Desk<T> {
    /// Its latest update.
    segment: Register<Option<(u64, T)>>,
    /// Its input to the round that it entered last.
    input: Register<View<T>>,
    /// Its result from the last round that it finished in time. All these are comparable.
    saved: Register<View<T>>,
}

struct Shared<T> {
    desks: Box<[Desk<T>]>,
    rounds: Rounds,
}

/// One participant's handle on a [`snapshot`].
///
/// If `T`'s `clone` or `drop` panics during a call, the participant has stopped for ever: later
/// calls on this handle panic, and the other handles work on.
///
/// ```compile_fail,E0499
/// let mut me = udegi::wait_free::snapshot(2, 0).unwrap().remove(0);
/// std::thread::scope(|scope| {
///     scope.spawn(|| me.update(1));
///     scope.spawn(|| me.update(2)); // one thread at a time has the handle
/// });
/// ```
///
/// Several threads clone one value at once, so a handle is `Send` only if `T` is `Send` and `Sync`.
///
/// ```compile_fail,E0277
/// let mut me = udegi::wait_free::snapshot(2, std::cell::Cell::new(0)).unwrap().remove(0);
/// std::thread::spawn(move || me.scan().len());
/// ```
pub struct Snapshot<T> {
    shared: Arc<Shared<T>>,
    me: usize,
    version: u64,
    view: View<T>,
    /// The round that `saved` is from, while this participant still announces it.
    finished: Option<Round>,
    /// Stays set after a panic.
    in_call: bool,
}

/// An atomic snapshot of `n` values, as the handles of participants `0..n`. Fails with
/// [`ErrorKind::Invalid`](crate::ErrorKind::Invalid) unless `n` is 1 to 64.
///
/// It reserves room for about 2n³ values at once, and never more. A scan clones values, and old
/// ones live until their room is needed, so put a large value in an `Arc`.
pub fn snapshot<T: Clone>(n: usize, initial: T) -> Result<Vec<Snapshot<T>>> {
    check_size(n)?;
    let desk = |_| Desk {
        segment: Register::new(n, || None),
        input: Register::new(n, || View::with_room(n)),
        saved: Register::new(n, || View::with_room(n)),
    };
    let shared = Arc::new(Shared { desks: (0..n).map(desk).collect(), rounds: Rounds::new(n) });
    let handle = |me| Snapshot {
        shared: shared.clone(),
        me,
        version: FIRST_VERSION,
        view: View { versions: vec![FIRST_VERSION; n], values: vec![initial.clone(); n] },
        finished: None,
        in_call: false,
    };
    Ok((0..n).map(handle).collect())
}

impl<T: Clone> Snapshot<T> {
    /// Sets this participant's value. It costs as much as a scan.
    pub fn update(&mut self, value: T) {
        self.update_probed(value, unobserved);
    }

    /// Every participant's value, as they all were at one instant during the call.
    pub fn scan(&mut self) -> &[T] {
        self.scan_probed(unobserved)
    }

    pub(super) fn update_probed(&mut self, value: T, probe: impl Probe) {
        self.guarded(|this| {
            this.version += 1;
            let (segment, update) = (&this.shared.desks[this.me].segment, (this.version, value));
            // SAFETY: only this handle writes to its desk, and it is borrowed uniquely.
            unsafe { segment.write(probe, |buffer| *buffer = Some(update)) };
            // Views are comparable, so once one holds this update, none holds a later one without it.
            this.find_view(probe);
        });
    }

    pub(super) fn scan_probed(&mut self, probe: impl Probe) -> &[T] {
        self.guarded(|this| this.find_view(probe));
        &self.view.values
    }

    /// A call that was cut short may have answered a roll call, which must not be answered again.
    fn guarded(&mut self, call: impl FnOnce(&mut Self)) {
        assert!(!self.in_call, "participant {} of the snapshot panicked in a call", self.me);
        self.in_call = true;
        call(self);
        self.in_call = false;
    }

    fn find_view(&mut self, probe: impl Probe) {
        for _ in 0..2 {
            self.finished = self.attempt(probe);
            if self.finished.is_some() {
                return;
            }
        }
        // The second round began during this call, and whoever ended it had saved a view from it.
        // The greatest saved view is at least that one. What the attempts left is forgotten.
        probe(Event::Borrow);
        self.view.versions.fill(FIRST_VERSION - 1);
        for (_, desk) in self.shared.desks.iter().enumerate().filter(|&(who, _)| who != self.me) {
            desk.saved.read(probe, |saved| self.view.join(saved));
        }
    }

    /// One lattice agreement on the segments. Its result counts only if its round is still current.
    fn attempt(&mut self, probe: impl Probe) -> Option<Round> {
        let (Shared { desks, rounds }, me, view) = (&*self.shared, self.me, &mut self.view);
        let round = rounds.enter(me, self.finished, probe)?;
        for (owner, desk) in desks.iter().enumerate() {
            desk.segment.read(probe, |segment| {
                if let Some((version, value)) = segment {
                    view.raise(owner, *version, value);
                }
            });
        }
        // SAFETY: only this handle writes to its desk, and it is borrowed uniquely.
        unsafe { desks[me].input.write(probe, |buffer| view.copy_to(buffer)) };
        // An input may be from a later round by now, but then the test below fails.
        for other in rounds.answer(me, round, probe).without(me).iter() {
            desks[other].input.read(probe, |input| view.join(input));
        }
        rounds.is_current(round, probe).then(|| {
            // SAFETY: as above.
            unsafe { desks[me].saved.write(probe, |buffer| view.copy_to(buffer)) };
            round
        })
    }
}

impl<T> Snapshot<T> {
    /// The number of this participant, which is the place of its value in a scan.
    pub fn participant(&self) -> usize {
        self.me
    }
}

impl<T> fmt::Debug for Snapshot<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Snapshot").field("participant", &self.me).finish_non_exhaustive()
    }
}
