//! `UDEGI_CHECK=order`: learns in which order keys without levels are taken, and reports a task
//! that goes against it, whether or not that deadlocks.

use super::RawKey;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Place;
use crate::supervisor::task::table::Caller;
use crate::system::output;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, PoisonError};

const MOST_KEYS: usize = 1 << 20;

/// Only ever locked inside the interlock, so `fork` finds it free.
static LEARNED: Mutex<Learned> =
    Mutex::new(Learned { keys: BTreeMap::new(), places: BTreeMap::new(), full: false });

struct Learned {
    keys: BTreeMap<Place, Known>,
    /// Where the key with each serial was last met. A Rust key can move.
    places: BTreeMap<u32, Place>,
    full: bool,
}

struct Known {
    /// Also written in the key. A new key in the same memory has none, and so starts afresh.
    serial: u32,
    name: String,
    /// The keys that were asked for while this one was held.
    later: BTreeMap<Place, Precedent>,
}

struct Precedent {
    /// That of the later key.
    serial: u32,
    task: String,
    /// It was reported, and is no evidence against other orders.
    inverted: bool,
}

impl RawKey {
    /// Learns from a request for this key. One that cannot wait sets no precedent.
    #[cold]
    pub(crate) fn check_order(&self, me: Caller<'_>, may_wait: bool) {
        if self.attributes().level() != 0 || self.check(me.kernel).is_err() {
            return;
        }
        let mut reports = String::new();
        {
            let (section, place) = (me.enter(), me.kernel.place(self));
            let mut learned = LEARNED.lock().unwrap_or_else(PoisonError::into_inner);
            if learned.meet(&section, self, &mut reports) && may_wait {
                for hold in me.kernel.holds(me.task).filter(|hold| hold.terms.get().level == 0) {
                    learned.learn(
                        hold.place(),
                        place,
                        || section.describe_task(me.id),
                        &mut reports,
                    );
                }
            }
        }
        let _ = output::write_all(output::STANDARD_ERROR, reports.as_bytes());
    }

    /// For a key that is going away: it links no other keys from now on.
    pub(crate) fn leave_order(&self, _inside: &Section<'_>) {
        if let serial @ 1.. = self.attributes().serial() {
            LEARNED.lock().unwrap_or_else(PoisonError::into_inner).forget(serial);
        }
    }
}

impl Learned {
    fn forget(&mut self, serial: u32) {
        if let Some(known) = self.places.remove(&serial).and_then(|place| self.keys.get_mut(&place))
        {
            known.later.clear();
            known.serial = 0;
        }
    }

    /// Makes sure that what is known of the key's place is about this key. False if it is full.
    fn meet(&mut self, section: &Section<'_>, key: &RawKey, reports: &mut String) -> bool {
        let place = section.kernel.place(key);
        key.number(section);
        let serial = key.attributes().serial();
        match self.keys.get(&place) {
            Some(known) if known.serial == serial => return true,
            None if self.keys.len() == MOST_KEYS => {
                if !std::mem::replace(&mut self.full, true) {
                    reports.push_str(
                        "udegi: the order check follows 1,048,576 keys, and ignores any more\n",
                    );
                }
                return false;
            }
            _ => {}
        }
        let name = section.describe_object(place, key.attributes().is_labelled());
        self.forget(serial);
        if let Some(old) = self.keys.insert(place, Known { serial, name, later: BTreeMap::new() }) {
            self.places.remove(&old.serial);
        }
        self.places.insert(serial, place);
        true
    }

    fn learn(
        &mut self,
        held: Place,
        wanted: Place,
        task: impl FnOnce() -> String,
        reports: &mut String,
    ) {
        let (Some(earlier), Some(later)) = (self.keys.get(&held), self.keys.get(&wanted)) else {
            return;
        };
        let serial = later.serial;
        if held == wanted || earlier.later.get(&wanted).is_some_and(|known| known.serial == serial)
        {
            return;
        }
        let (task, against) = (task(), self.chain(wanted, held));
        if !against.is_empty() {
            let (held, wanted) = (&earlier.name, &later.name);
            reports.push_str(&format!(
                "udegi: lock order inversion\n  now: {task} holds the key {held} and asks for the key {wanted}\n"
            ));
            for (first, second) in against.iter().rev() {
                let (held, wanted) = (&self.keys[first], &self.keys[second].name);
                let (task, held) = (&held.later[second].task, &held.name);
                reports.push_str(&format!(
                    "  before: {task} held the key {held} and asked for the key {wanted}\n"
                ));
            }
        }
        if let Some(earlier) = self.keys.get_mut(&held) {
            earlier.later.insert(wanted, Precedent { serial, task, inverted: !against.is_empty() });
        }
    }

    /// The shortest chain of precedents from one key to another, backwards; empty if there is none.
    fn chain(&self, from: Place, to: Place) -> Vec<(Place, Place)> {
        let (mut reached_from, mut frontier) = (BTreeMap::new(), VecDeque::from([from]));
        while let Some(place) = frontier.pop_front().filter(|_| !reached_from.contains_key(&to)) {
            for (&next, precedent) in &self.keys[&place].later {
                let holds_good = !precedent.inverted && self.keys[&next].serial == precedent.serial;
                if holds_good && next != from && !reached_from.contains_key(&next) {
                    reached_from.insert(next, place);
                    frontier.push_back(next);
                }
            }
        }
        let step = |place: Place| Some((*reached_from.get(&place)?, place));
        std::iter::successors(step(to), |&(earlier, _)| step(earlier)).collect()
    }
}
