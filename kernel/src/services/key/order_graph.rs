//! What the order check has learned: which keys were asked for while which were held. It lives in
//! the pool, and knows nothing of the kernel.

use crate::store::place::Place;
use crate::store::random::mix;
use crate::system::pool::{List, OutOfMemory, Pool};
use crate::text::Text;
use std::fmt::Display;
use std::hash::{BuildHasherDefault, Hash, Hasher};

const MOST_KEYS: usize = 1 << 20;

/// std's hasher takes its seed from a thread-local.
#[derive(Default)]
struct Mixer(u64);

impl Hasher for Mixer {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = mix(self.0 ^ word);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Map<K, V> = hashbrown::HashMap<K, V, BuildHasherDefault<Mixer>, Pool>;

const fn empty<K, V>() -> Map<K, V> {
    Map::with_hasher_in(BuildHasherDefault::new(), Pool)
}

/// The map's own `insert` aborts if it cannot grow.
fn insert<K: Hash + Eq, V>(
    map: &mut Map<K, V>,
    key: K,
    value: V,
) -> Result<Option<V>, OutOfMemory> {
    map.try_reserve(1).map_err(|_| OutOfMemory)?;
    Ok(map.insert(key, value))
}

pub struct Graph {
    /// No place is ever removed, so every precedent leads to one.
    keys: Map<Place, Known>,
    /// Where the key with each serial was last met. A Rust key can move.
    places: Map<u32, Place>,
    has_said_full: bool,
}

struct Known {
    /// Also written in the key. A new key in the same memory has none, and so starts afresh.
    serial: u32,
    name: Text,
    /// The keys that were asked for while this one was held.
    later: Map<Place, Precedent>,
}

struct Precedent {
    /// That of the later key.
    serial: u32,
    task: Text,
    /// It was reported, and is no evidence against other orders.
    inverted: bool,
}

impl Graph {
    pub const fn new() -> Self {
        Self { keys: empty(), places: empty(), has_said_full: false }
    }

    pub fn forget(&mut self, serial: u32) {
        if let Some(known) = self.places.remove(&serial).and_then(|place| self.keys.get_mut(&place))
        {
            (known.serial, known.later) = (0, empty());
        }
    }

    /// Whether `meet` or `learn` would do anything for this request.
    pub fn would_learn(&self, held: &[Place], wanted: Place, serial: u32) -> bool {
        match self.keys.get(&wanted) {
            Some(known) if known.serial == serial => {
                held.iter().any(|&held| self.is_new_order(held, wanted, serial))
            }
            Some(_) => true,
            None => !self.has_said_full,
        }
    }

    fn is_new_order(&self, held: Place, wanted: Place, serial: u32) -> bool {
        let lacks_it = |earlier: &Known| {
            earlier.later.get(&wanted).is_none_or(|precedent| precedent.serial != serial)
        };
        held != wanted && self.keys.get(&held).is_some_and(lacks_it)
    }

    /// Makes sure that what is known of the place is about this key. False if the graph is full.
    pub fn meet(
        &mut self,
        place: Place,
        serial: u32,
        name: &dyn Display,
        reports: &mut Text,
    ) -> Result<bool, OutOfMemory> {
        match self.keys.get(&place) {
            Some(known) if known.serial == serial => return Ok(true),
            None if self.keys.len() == MOST_KEYS => {
                if !std::mem::replace(&mut self.has_said_full, true) {
                    reports.append(
                        "udegi: the order check follows 1,048,576 keys, and ignores any more\n",
                    )?;
                }
                return Ok(false);
            }
            _ => {}
        }
        let known = Known { serial, name: Text::of(name)?, later: empty() };
        self.forget(serial);
        if let Some(old) = insert(&mut self.keys, place, known)? {
            self.places.remove(&old.serial);
        }
        insert(&mut self.places, serial, place).map(|_| true)
    }

    /// Notes that `task` asks for a key that has just been met, and reports it if that is an
    /// inversion.
    pub fn learn(
        &mut self,
        held: Place,
        wanted: Place,
        task: &dyn Display,
        reports: &mut Text,
    ) -> Result<(), OutOfMemory> {
        let serial = self.keys[&wanted].serial;
        if !self.is_new_order(held, wanted, serial) {
            return Ok(());
        }
        let (task, against) = (Text::of(task)?, self.chain(wanted, held)?);
        if !against.is_empty() {
            let (held, wanted) = (&self.keys[&held].name, &self.keys[&wanted].name);
            reports.append(format_args!(
                "udegi: lock order inversion\n  now: {task} holds the key {held} and asks for the key {wanted}\n"
            ))?;
            for (first, second) in against.iter().rev() {
                let (held, wanted) = (&self.keys[first], &self.keys[second].name);
                let (task, held) = (&held.later[second].task, &held.name);
                reports.append(format_args!(
                    "  before: {task} held the key {held} and asked for the key {wanted}\n"
                ))?;
            }
        }
        if let Some(earlier) = self.keys.get_mut(&held) {
            let precedent = Precedent { serial, task, inverted: !against.is_empty() };
            insert(&mut earlier.later, wanted, precedent)?;
        }
        Ok(())
    }

    /// The shortest chain of precedents from one key to another, backwards; empty if there is none.
    fn chain(&self, from: Place, to: Place) -> Result<List<(Place, Place)>, OutOfMemory> {
        let (mut reached_from, mut reached, mut visited) = (empty(), List::of([from])?, 0);
        while let Some(&place) = reached.get(visited).filter(|_| !reached_from.contains_key(&to)) {
            let known = reached.len();
            for (&next, precedent) in &self.keys[&place].later {
                let holds_good = !precedent.inverted && self.keys[&next].serial == precedent.serial;
                if holds_good && next != from && !reached_from.contains_key(&next) {
                    insert(&mut reached_from, next, place)?;
                    reached.push(next)?;
                }
            }
            // So that the hash does not choose among chains of one length.
            reached[known..].sort_unstable();
            visited += 1;
        }
        let step = |place: Place| Some((*reached_from.get(&place)?, place));
        List::of(std::iter::successors(step(to), |&(earlier, _)| step(earlier)))
    }
}
