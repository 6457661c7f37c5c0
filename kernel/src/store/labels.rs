//! The names of tasks and objects. They live in kernel memory, so a report never has to read an
//! object that its owner may have freed.

use crate::error::{Error, Result};
use crate::store::arena::Arena;
use crate::store::field::{Bits, Field, Link, Record};
use crate::store::text::{LONGEST_TEXT, Text};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Place;
use crate::supervisor::task::table::{Task, TaskId};
use crate::system::clock::Nanos;
use crate::text::Quoted;
use std::fmt;

pub const LONGEST_NAME: usize = 255;

pub fn check_name(name: &[u8]) -> Result<()> {
    if name.len() > LONGEST_NAME {
        return Err(Error::invalid("a name can be at most 255 bytes long"));
    }
    Ok(())
}

pub fn write_task(out: &mut impl fmt::Write, name: Option<&[u8]>, thread: u32) -> fmt::Result {
    match (name.map(Quoted), thread) {
        (Some(name), 0) => write!(out, "task {name} (not started)"),
        (Some(name), _) => write!(out, "task {name} (thread {thread})"),
        (None, 0) => write!(out, "a task that has not started"),
        (None, _) => write!(out, "thread {thread}"),
    }
}

/// A named object's name, and how it has been contended. It is found by the object's place, so
/// an object that is made anew without being destroyed takes over the old one's label.
#[repr(C)]
pub struct Label {
    pub next: Field<Link<Label>>,
    pub place: Field<Place>,
    pub name: Field<Link<Text>>,
    pub waits: Field<u64>,
    pub total_wait: Field<Nanos>,
    pub longest_wait: Field<Nanos>,
}

// SAFETY: `repr(C)`, and all words.
unsafe impl Record for Label {}

/// What is remembered of a task that has ended.
#[repr(C)]
pub struct DeadTask {
    id: Field<TaskId>,
    thread: Field<u32>,
    name: Field<Link<Text>>,
}

impl<'k> Section<'k> {
    fn label_chain(&self, place: Place) -> (&'k Arena, &'k Field<Link<Label>>) {
        let arena =
            self.kernel.own_arena.as_ref().filter(|_| !place.is_common()).unwrap_or(self.arena());
        let layout = &arena.layout;
        (arena, arena.bucket(layout.label_table(), layout.label_buckets, place.to_bits()))
    }

    pub fn label(&self, place: Place) -> Option<&'k Label> {
        let (arena, chain) = self.label_chain(place);
        arena.list(chain, |label| &label.next).find(|label| label.place.get() == place)
    }

    /// Every label that this process can see, with its name.
    pub fn labels(&self) -> impl Iterator<Item = (&'k Label, Vec<u8>)> + use<'k> {
        std::iter::once(self.arena()).chain(&self.kernel.own_arena).flat_map(|arena| {
            let chains: &[Field<Link<Label>>] =
                arena.run(arena.layout.label_table(), arena.layout.label_buckets);
            let labels = chains.iter().flat_map(|chain| arena.list(chain, |label| &label.next));
            labels.filter_map(|label| Some((label, arena.read_text(&label.name)?)))
        })
    }

    /// Copies the label of one of this process's own objects to where other members can read it.
    pub fn publish_label(&self, place: Place) -> Result<Link<Text>> {
        let own = self.kernel.own_arena.as_ref().filter(|_| !place.is_common());
        let Some((own, text)) =
            own.and_then(|own| Some((own, own.follow(&self.label(place)?.name)?)))
        else {
            return Ok(Link::NONE);
        };
        let mut words = [[0; 8]; LONGEST_TEXT.div_ceil(8)];
        words
            .iter_mut()
            .zip(own.text_words(text))
            .for_each(|(to, from)| *to = from.get().to_le_bytes());
        self.arena().new_text(self, &words.as_flattened()[..text.get()])
    }

    pub fn label_text(&self, place: Place) -> Option<Vec<u8>> {
        self.label_chain(place).0.read_text(&self.label(place)?.name)
    }

    pub fn is_labelled(&self, place: Place, name: &[u8]) -> bool {
        let arena = self.label_chain(place).0;
        self.label(place).is_some_and(|label| arena.text_is(&label.name, name))
    }

    /// Names the object at `place`, and starts its counts afresh.
    pub fn set_label(&self, place: Place, name: &[u8]) -> Result<()> {
        check_name(name)?;
        let (arena, chain) = self.label_chain(place);
        let block = arena.allocate(self, Label::WORDS)?;
        let text =
            arena.new_text(self, name).inspect_err(|_| arena.free(self, block, Label::WORDS))?;
        self.remove_label(place);
        let label: &Label = arena.at(block);
        self.set(&label.next, chain.get());
        self.set(&label.place, place);
        self.set(&label.name, text);
        for count in [&label.waits, &label.total_wait, &label.longest_wait] {
            self.set(count, 0);
        }
        self.set(chain, Link::at(block));
        Ok(())
    }

    pub fn remove_label(&self, place: Place) {
        let (arena, chain) = self.label_chain(place);
        if let Some(label) = self.label(place) {
            arena.unlink(self, chain, label, |label| &label.next);
            arena.replace_text(self, &label.name, Link::NONE);
            arena.free(self, arena.link(label).index(), Label::WORDS);
        }
    }

    pub fn name_task(&self, task: &Task, name: &[u8]) -> Result<()> {
        check_name(name)?;
        let text = if name.is_empty() { Link::NONE } else { self.arena().new_text(self, name)? };
        self.arena().replace_text(self, &task.name, text);
        Ok(())
    }

    /// Moves an ending task's name to the dead_tasks, in place of the oldest.
    pub fn write_obituary(&self, task: &Task) {
        self.add_obituary(task.id.get(), task.thread.get(), task.name.get());
        self.set(&task.name, Link::NONE);
    }

    /// Writes the obituary of a task that has no record here.
    pub fn remember(&self, id: TaskId, thread: u32, name: Option<&[u8]>) -> Result<()> {
        let name = name.map_or(Ok(Link::NONE), |name| self.arena().new_text(self, name))?;
        self.add_obituary(id, thread, name);
        Ok(())
    }

    fn add_obituary(&self, id: TaskId, thread: u32, name: Link<Text>) {
        let header = self.header();
        let obituary = &header.dead_tasks[header.deaths.get() % header.dead_tasks.len()];
        self.set(&header.deaths, header.deaths.get() + 1);
        self.set(&obituary.id, id);
        self.set(&obituary.thread, thread);
        self.arena().replace_text(self, &obituary.name, name);
    }

    /// Such as `task "reader" (thread 812)`.
    pub fn describe_task(&self, id: TaskId) -> String {
        let alive = self.kernel.task(id).map(|task| (&task.name, &task.thread));
        let known = alive.or_else(|| {
            let mut dead_tasks = self.header().dead_tasks.iter();
            let found = dead_tasks.find(|dead| id != TaskId::NONE && dead.id.get() == id)?;
            Some((&found.name, &found.thread))
        });
        match known.map(|(name, thread)| (self.arena().read_text(name), thread.get())) {
            Some((name, thread)) => {
                let mut words = String::new();
                let _ = write_task(&mut words, name.as_deref(), thread);
                words
            }
            None => "another task".to_owned(),
        }
    }

    pub fn object_name(&self, place: Place, labelled: bool) -> Option<Vec<u8>> {
        labelled.then(|| self.label_text(place)).flatten().or_else(|| self.name_by_area(place))
    }

    /// The object's name in quotes, or else where it is.
    pub fn describe_object(&self, place: Place, labelled: bool) -> String {
        match self.object_name(place, labelled) {
            Some(name) => Quoted(&name).to_string(),
            None => format!("at {:#x}", place.to_bits()),
        }
    }
}
