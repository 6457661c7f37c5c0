//! One kernel's memory: where its tables lie, and the heap that its small records come from.

use crate::error::{Error, Result};
use crate::interlock::seated;
use crate::store::field::{Field, Link, Record};
use crate::store::header::Header;
use crate::store::journal::Entry;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::Task;
use crate::system::atomic::Word;
use crate::system::file::KernelFile;
use crate::system::memory::{self, Mapping};
use std::io;
use std::ops::Range;

/// The sizes of the tables, which follow the header in this order. Bucket counts are powers of two.
#[derive(Clone, Copy)]
pub struct Layout {
    pub members: usize,
    pub journal_entries: usize,
    pub queue_buckets: usize,
    pub label_buckets: usize,
    pub area_buckets: usize,
    pub resource_buckets: usize,
    pub tasks: usize,
    pub heap_words: usize,
    /// Memory is put behind the tables this many words at a time: whole pages, of any usual size.
    pub step: usize,
}

impl Layout {
    pub const PRIVATE: Self = Self {
        members: 0,
        journal_entries: 0,
        tasks: 1 << 16,
        heap_words: 32 << 20,
        ..Self::SHARED
    };

    /// Part of the file format. The journal has room for several times the longest run between two
    /// commits, which is joining the long queues of 128 semaphores.
    pub const SHARED: Self = Self {
        members: 1 << 10,
        journal_entries: 1 << 15,
        queue_buckets: 1 << 12,
        label_buckets: 1 << 14,
        area_buckets: 1 << 10,
        resource_buckets: 1 << 17,
        tasks: 1 << 14,
        heap_words: 128 << 20,
        step: 1 << 13,
    };

    pub const fn seats(&self) -> usize {
        Header::WORDS.next_multiple_of(LINE)
    }

    pub const fn member_table(&self) -> usize {
        self.seats() + seated::WORDS
    }

    pub const fn journal(&self) -> usize {
        self.member_table() + self.members
    }

    pub const fn queue_table(&self) -> usize {
        self.journal() + self.journal_entries * Entry::WORDS
    }

    pub const fn label_table(&self) -> usize {
        self.queue_table() + self.queue_buckets
    }

    pub const fn area_table(&self) -> usize {
        self.label_table() + self.label_buckets
    }

    pub const fn resource_table(&self) -> usize {
        self.area_table() + self.area_buckets
    }

    pub const fn task_table(&self) -> usize {
        (self.resource_table() + self.resource_buckets).next_multiple_of(self.step)
    }

    pub const fn heap(&self) -> usize {
        (self.task_table() + self.tasks * Task::WORDS).next_multiple_of(self.step)
    }

    pub const fn words(&self) -> usize {
        self.heap() + self.heap_words
    }

    /// Room for half the tasks and half the heap, unless that would be too little to be of use.
    fn halved(self) -> Option<Self> {
        const LEAST_HEAP_WORDS: usize = 1 << 17;
        let half = Self { tasks: self.tasks / 2, heap_words: self.heap_words / 2, ..self };
        (half.heap_words >= LEAST_HEAP_WORDS).then_some(half)
    }

    fn refusal(&self, what: &str, error: &io::Error) -> Error {
        let mebibytes = (self.words() * size_of::<Word>()).div_ceil(1 << 20);
        let needs = format!("which needs {mebibytes} MiB of address space (see ulimit -v)");
        Error::system(format_args!("cannot map the kernel's {what}, {needs}"), error)
    }
}

/// The words in a cache line.
pub const LINE: usize = 8;

/// Blocks are 2^0 to 2^12 words long.
pub const SIZE_CLASSES: usize = 13;

fn size_class(words: usize) -> usize {
    words.next_power_of_two().trailing_zeros() as usize
}

pub struct Arena {
    mapping: Mapping,
    pub layout: Layout,
    /// The layout's, which every call needs.
    pub task_table: usize,
}

impl Arena {
    /// Where address space is short, the layout shrinks to a share of it, or to what is left.
    pub fn private(mut layout: Layout) -> Result<Self> {
        const SHARES: usize = 8;
        let share = memory::address_space() / SHARES;
        while let Some(half) = layout.halved().filter(|_| layout.words() > share) {
            layout = half;
        }
        let mapping = loop {
            match Mapping::private(layout.words()) {
                Ok(mapping) => break mapping,
                Err(error) => {
                    layout = layout.halved().ok_or_else(|| layout.refusal("memory", &error))?
                }
            }
        };
        let refused = |error| Error::system("cannot map the kernel's memory", &error);
        mapping.provide(0..layout.task_table()).map_err(refused)?;
        Ok(Self { mapping, layout, task_table: layout.task_table() })
    }

    #[cfg(not(loom))]
    pub fn shared(file: KernelFile) -> Result<Self> {
        let refused = |error| Layout::SHARED.refusal("file", &error);
        Ok(Self {
            mapping: Mapping::shared(Layout::SHARED.words(), file).map_err(refused)?,
            layout: Layout::SHARED,
            task_table: Layout::SHARED.task_table(),
        })
    }

    #[inline]
    pub fn file(&self) -> Option<&KernelFile> {
        self.mapping.file()
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.file().is_some()
    }

    /// Whether it is smaller than usual, for want of address space.
    pub fn is_shrunken(&self) -> bool {
        self.layout.heap_words < Layout::PRIVATE.heap_words
    }

    pub fn base(&self) -> *const Word {
        self.mapping.words().as_ptr()
    }

    /// How many bytes into the arena an address lies, if it does.
    #[inline]
    pub fn offset_of(&self, address: usize) -> Option<usize> {
        Some(address.wrapping_sub(self.base().addr()))
            .filter(|&offset| offset < size_of_val(self.mapping.words()))
    }

    #[inline]
    pub fn index_of(&self, address: usize) -> Option<usize> {
        self.offset_of(address).map(|offset| offset / size_of::<Word>())
    }

    /// Whether `count` words from `index` on lie before the end of what the heap has given out.
    pub fn holds_words(&self, index: usize, count: usize) -> bool {
        index.saturating_add(count) <= self.layout.heap() + self.header().heap_used.get()
    }

    #[inline]
    pub fn header(&self) -> &Header {
        self.at(0)
    }

    /// `count` records in a row, from the word `index` on.
    #[inline]
    pub fn run<T: Record>(&self, index: usize, count: usize) -> &[T] {
        let words = &self.mapping.words()[index..index + count * T::WORDS];
        // SAFETY: the words are in bounds, and a record is nothing but words.
        unsafe { std::slice::from_raw_parts(words.as_ptr().cast(), count) }
    }

    #[inline]
    pub fn at<T: Record>(&self, index: usize) -> &T {
        &self.run(index, 1)[0]
    }

    /// The record that a field links to.
    #[inline]
    pub fn follow<T: Record>(&self, field: &Field<Link<T>>) -> Option<&T> {
        let link = field.get();
        (!link.is_none()).then(|| self.at(link.index()))
    }

    /// The records on a list that starts at `head` and goes on through `next`. The current record
    /// may be unlinked or freed on the way.
    pub fn list<'a, T: Record + 'a, Next: Clone + Fn(&T) -> &Field<Link<T>>>(
        &'a self,
        head: &Field<Link<T>>,
        next: Next,
    ) -> impl Iterator<Item = &'a T> + Clone + use<'a, T, Next> {
        std::iter::successors(self.follow(head), move |record| self.follow(next(record)))
    }

    #[inline]
    pub fn link<T: Record>(&self, record: &T) -> Link<T> {
        let offset = std::ptr::from_ref(record).addr() - self.mapping.words().as_ptr().addr();
        Link::at(offset / size_of::<Word>())
    }

    /// The head of the hash chain for `key`, in the table of `buckets` words at `table`.
    pub fn bucket<T>(&self, table: usize, buckets: usize, key: u64) -> &Field<Link<T>> {
        self.at(table + (crate::store::random::mix(key) as usize & (buckets - 1)))
    }

    /// Makes sure of the memory for a table that grows by `words`.
    pub fn extend(&self, words: Range<usize>) -> Result<()> {
        let step = self.layout.step;
        let new = words.start.next_multiple_of(step)..words.end.next_multiple_of(step);
        if new.is_empty() {
            return Ok(());
        }
        let refused = |error| Error::system("the kernel cannot grow", &error);
        self.mapping.provide(new).map_err(refused)
    }

    /// Takes zeroed words from the heap for good.
    pub fn carve_zeroed(&self, section: &Section<'_>, words: usize) -> Result<usize> {
        let touched = self.layout.heap() + self.header().heap_touched.get();
        let block = self.carve(section, words)?;
        self.run::<Field<u64>>(block, words.min(touched.saturating_sub(block)))
            .iter()
            .for_each(|word| word.store_relaxed(0));
        Ok(block)
    }

    fn carve(&self, section: &Section<'_>, words: usize) -> Result<usize> {
        let used = &self.header().heap_used;
        let start = used.get().next_multiple_of(words.next_power_of_two().min(LINE));
        if start + words > self.layout.heap_words {
            return Err(Error::limit(if self.is_shared() {
                "the kernel's 1 GiB for tables and common areas has no room for it"
            } else if self.is_shrunken() {
                "the kernel has no room for it, having shrunk to fit the address space (see ulimit -v)"
            } else {
                "the kernel's 256 MiB for tables and common areas have no room for it"
            }));
        }
        let heap = self.layout.heap();
        self.extend(heap + used.get()..heap + start + words)?;
        let touched = &self.header().heap_touched;
        touched.store_relaxed(touched.get().max(start + words));
        section.set(used, start + words);
        Ok(heap + start)
    }

    /// A block of `words` words, holding whatever its last user left.
    pub fn allocate(&self, section: &Section<'_>, words: usize) -> Result<usize> {
        let free = &self.header().free_blocks[size_class(words)];
        match free.get() {
            0 => self.carve(section, words.next_power_of_two()),
            block => {
                section.set(free, self.at::<Field<usize>>(block).get());
                Ok(block)
            }
        }
    }

    /// Only the block's first word changes until it is allocated again.
    pub fn free(&self, section: &Section<'_>, block: usize, words: usize) {
        let free = &self.header().free_blocks[size_class(words)];
        section.set(self.at(block), free.get());
        section.set(free, block);
    }

    /// Takes `record` off a list as in [`Arena::list`].
    pub fn unlink<T: Record>(
        &self,
        section: &Section<'_>,
        head: &Field<Link<T>>,
        record: &T,
        next: impl Fn(&T) -> &Field<Link<T>>,
    ) {
        let mut field = head;
        while let Some(current) = self.follow(field) {
            if std::ptr::eq(current, record) {
                return section.set(field, next(record).get());
            }
            field = next(current);
        }
    }
}
