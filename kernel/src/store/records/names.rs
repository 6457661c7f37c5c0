//! The records that carry names.

use super::TaskId;
use crate::store::field::{Journalled, Link, Scratch, records};
use crate::store::place::Place;
use crate::system::atomic::sized;
use crate::system::clock::Nanos;

records! {
    /// The bytes follow it, eight to a word.
    pub struct Text {
        pub length: Journalled<usize>,
    }

    /// A named object's name, and how it has been contended. It is found by the object's place, so
    /// an object that is made anew without being destroyed takes over the old one's label.
    pub struct Label {
        pub next: Journalled<Link<Label>>,
        pub place: Journalled<Place>,
        pub name: Journalled<Link<Text>>,
        pub waits: Journalled<u64>,
        pub total_wait: Journalled<Nanos>,
        pub longest_wait: Journalled<Nanos>,
    }

    /// A byte of length, and then the bytes.
    pub struct NameWords {
        pub words: [Scratch<u64>; sized(32, 1)],
    }

    /// It stays with its task's slot for good. A new name is written beside the current one.
    pub struct TaskName {
        pub version: Scratch<usize>,
        pub versions: [NameWords; 2],
    }

    /// What is remembered of a task that has ended. The id is none while the rest is written.
    pub struct DeadTask {
        pub id: Scratch<TaskId>,
        pub thread: Scratch<u32>,
        pub name: NameWords,
    }

    /// A common area.
    pub struct Area {
        pub next: Journalled<Link<Area>>,
        pub name: Journalled<Link<Text>>,
        /// The index of its first word.
        pub start: Journalled<usize>,
        pub bytes: Journalled<usize>,
    }
}
