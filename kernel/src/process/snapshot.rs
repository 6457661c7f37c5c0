//! Looking at a shared kernel from outside, by reading its file into a private copy. That takes no
//! lock, so it holds up no job, and a job that is stopped inside the kernel does not hold it up.

use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::process::directory::Address;
use crate::process::upgrade;
use crate::reports::picture::Report;
use crate::store::areas::Area;
use crate::store::arena::{Arena, Layout};
use crate::store::field::{Field, Link, Record};
use crate::store::format;
use crate::store::labels::Label;
use crate::store::text::{LONGEST_TEXT, Text};
use crate::supervisor::queue::membership::WaitQueue;
use crate::supervisor::queue::order::Request;
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::table::{Task, TaskId};
use crate::system::file;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

/// Copies made in the hope that no job enters the kernel during one.
const ATTEMPTS: usize = 4;

/// The report of a kernel. If jobs keep entering it, the parts are from slightly different moments.
pub fn report(address: &Address) -> Result<Report> {
    let (file, _) = address.open(false)?;
    if upgrade::is_needed(&file) {
        return upgrade::report(&file, &address.path);
    }
    format::check(&file, &address.path)?;
    let kernel = Kernel::private(Layout::SHARED, Interlock::Native, 0)?;
    let arena = &kernel.arena;
    let unreadable =
        |error| Error::system(format_args!("cannot read the kernel {:?}", address.path), &error);
    arena.extend(arena.task_table..arena.layout.heap())?;
    for _ in 0..ATTEMPTS {
        if copy(&file, arena).map_err(unreadable)? {
            arena.roll_back();
            break;
        }
    }
    arena.header().lock.store(0, crate::system::atomic::Relaxed);
    arena.header().entered.store_relaxed(false);
    arena.header().journal_length.store_relaxed(0);
    let mut alive = BTreeMap::new();
    for task in kernel.tasks() {
        let member = task.member.get();
        if !*alive.entry(member).or_insert_with(|| member != 0 && file::is_locked(&file, member)) {
            task.id.store_relaxed(TaskId::NONE);
        }
    }
    Mender { kernel: &kernel }.mend();
    Ok(kernel.report())
}

/// True if no section began or made headway meanwhile.
fn copy(file: &File, arena: &Arena) -> io::Result<bool> {
    let (layout, header) = (&arena.layout, arena.header());
    let progress = || (header.stamps.get(), header.journal_length.get(), header.entered.get());
    read(file, arena, 0..layout.seats())?;
    let (before, heap_used) = (progress(), header.heap_used.get().min(layout.heap_words));
    let slots = header.task_slots.get().min(layout.tasks);
    let heap = layout.heap()..layout.heap() + heap_used;
    arena.extend(heap.clone()).map_err(io::Error::other)?;
    read(file, arena, layout.task_table()..layout.task_table() + slots * Task::WORDS)?;
    read(file, arena, heap)?;
    read(file, arena, layout.label_table()..layout.resource_table())?;
    read(
        file,
        arena,
        layout.journal()..layout.journal() + 2 * before.1.min(layout.journal_entries),
    )?;
    read(file, arena, 0..layout.seats())?;
    header.heap_used.store_relaxed(heap_used);
    header.task_slots.store_relaxed(slots);
    Ok(progress() == before)
}

fn read(file: &File, arena: &Arena, words: Range<usize>) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    let mut offset = words.start as u64 * 8;
    for fields in arena.run::<Field<u64>>(words.start, words.len()).chunks(buffer.len() / 8) {
        let bytes = &mut buffer[..fields.len() * 8];
        file.read_exact_at(bytes, offset)?;
        offset += bytes.len() as u64;
        fields
            .iter()
            .zip(bytes.as_chunks().0)
            .for_each(|(field, word)| field.store_relaxed(u64::from_ne_bytes(*word)));
    }
    Ok(())
}

/// Cuts the links that a report would follow to nonsense, in a copy that was made while the kernel
/// changed. A cut only ever writes "none", so it cannot spoil what has been checked.
struct Mender<'k> {
    kernel: &'k Kernel,
}

impl<'k> Mender<'k> {
    fn checked<T: Record>(&self, field: &Field<Link<T>>) -> Option<&'k T> {
        let arena = &self.kernel.arena;
        let index = field.get().index();
        if index < arena.task_table || !arena.holds_words(index, T::WORDS) {
            field.store_relaxed(Link::NONE);
        }
        arena.follow(field)
    }

    fn mend_text(&self, field: &Field<Link<Text>>) {
        let fits = |text: &Text| {
            text.get() <= LONGEST_TEXT
                && self.kernel.arena.holds_words(field.get().index(), 1 + text.get().div_ceil(8))
        };
        if !self.checked(field).is_some_and(fits) {
            field.store_relaxed(Link::NONE);
        }
    }

    fn mend_list<T: Record + 'k>(
        &self,
        head: &'k Field<Link<T>>,
        next: fn(&T) -> &Field<Link<T>>,
        is_sound: impl Fn(&'k T) -> bool,
    ) {
        let (mut field, mut seen) = (head, BTreeSet::new());
        while let Some(record) = self
            .checked(field)
            .filter(|&record| seen.insert(field.get().index()) && is_sound(record))
        {
            field = next(record);
        }
        field.store_relaxed(Link::NONE);
    }

    fn mend_queue(&self, queue: &WaitQueue) {
        self.mend_text(&queue.title);
        if self
            .checked(&queue.holder)
            .is_some_and(|holder| self.kernel.task(holder.id.get()).is_none())
        {
            queue.holder.store_relaxed(Link::NONE);
        }
    }

    fn mend(&self) {
        let (arena, layout) = (&self.kernel.arena, &self.kernel.arena.layout);
        for task in self.kernel.tasks() {
            let is_own = |request: &Request| {
                request.task.get() == arena.link(task)
                    && self
                        .checked(&request.queue)
                        .inspect(|queue| self.mend_queue(queue))
                        .is_some()
            };
            self.mend_text(&task.name);
            self.mend_list(&task.requests, |request| &request.sibling, is_own);
            self.mend_list(&task.resources, |request| &request.sibling, is_own);
            self.mend_list(
                &task.contested,
                |queue| &queue.next_contested,
                |queue| {
                    self.mend_queue(queue);
                    queue.holder.get() == arena.link(task)
                },
            );
            task.holds.mend(arena);
        }
        for chain in arena.run(layout.label_table(), layout.label_buckets) {
            self.mend_list(
                chain,
                |label: &Label| &label.next,
                |label| {
                    self.mend_text(&label.name);
                    true
                },
            );
        }
        for chain in arena.run(layout.area_table(), layout.area_buckets) {
            self.mend_list(
                chain,
                |area: &Area| &area.next,
                |area| {
                    self.mend_text(&area.name);
                    true
                },
            );
        }
    }
}
