//! The queues of ENQ's resources. They are found by name, and a request stays in its queue after
//! it is granted, until DEQ. The holders stand ahead of all waiters, in the order of their records.

use crate::error::{Error, Result};
use crate::store::field::Link;
use crate::store::labels::LONGEST_NAME;
use crate::store::text::TextWords;
use crate::supervisor::queue::membership::{Mode, Object, Queue, Service, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits, Turn};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::Place;
use crate::supervisor::task::table::Task;
use crate::text::Quoted;
use std::cmp::Reverse;

const QNAME: usize = 8;

/// The first turn that a resource's waiter can have.
const WAITERS: Turn = Turn { priority: Reverse(0), arrival: 0 };

/// Who means the same resource by a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ResourceScope {
    /// The tasks of this process.
    Step,
    /// Those of every process attached to the kernel.
    System,
}

/// A resource's name. The kernel keeps it as one text: the qname, padded with blanks, and the rname.
#[derive(Clone, Copy, Hash)]
pub struct ResourceName<'a> {
    qname: [u8; QNAME],
    rname: &'a [u8],
    scope: ResourceScope,
}

impl<'a> ResourceName<'a> {
    /// Refuses a name of the wrong length.
    #[inline]
    pub fn new(qname: &[u8], rname: &'a [u8], scope: ResourceScope) -> Result<Self> {
        let length = qname.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
        if !(1..=QNAME).contains(&length) {
            return Err(Error::invalid(
                "a resource's qname is 1 to 8 bytes long, without trailing blanks",
            ));
        }
        if !(1..=LONGEST_NAME).contains(&rname.len()) {
            return Err(Error::invalid("a resource's rname is 1 to 255 bytes long"));
        }
        let blanks = u64::from_le_bytes([b' '; QNAME]);
        let padded =
            qname[..length].iter().rfold(blanks, |word, &byte| word << 8 | u64::from(byte));
        Ok(Self { qname: padded.to_le_bytes(), rname, scope })
    }

    /// The same name, with its rname's bytes found elsewhere.
    pub(crate) fn with_rname(self, rname: &[u8]) -> ResourceName<'_> {
        ResourceName { rname, qname: self.qname, scope: self.scope }
    }

    #[inline]
    pub(crate) fn text_words(&self) -> TextWords<'a> {
        TextWords::after(self.qname, self.rname)
    }
}

/// The qname, without its padding, and the rname.
pub fn split(title: &[u8]) -> (&[u8], &[u8]) {
    let (qname, rname) = title.split_at(QNAME.min(title.len()));
    (qname.trim_ascii_end(), rname)
}

impl std::fmt::Display for ResourceName<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (qname, rname) = (split(&self.qname).0, self.rname);
        write!(out, "the resource {} {}", Quoted(qname), Quoted(rname))
    }
}

impl<'k> Section<'k> {
    /// What the resource's queue is for, and the queue if anyone holds it.
    pub fn resource(&self, name: &ResourceName<'_>) -> (Object, Option<&'k WaitQueue>) {
        let object = Object {
            service: Service::Resource,
            place: Place::of_resource(
                name.text_words().hash(),
                name.scope == ResourceScope::System,
            ),
            discipline: Queue::Fifo,
            labelled: false,
        };
        let mut candidates = self.queues_at(object.service, object.place, self.kernel.member());
        (object, candidates.find(|queue| self.arena().text_is(&queue.title, name.text_words())))
    }

    pub fn holder_turn(&self, task: &Task) -> Turn {
        Turn { priority: Reverse(1), arrival: self.arena().link(task).index() as u64 }
    }

    /// The request by which the task holds the resource.
    pub fn held_by(&self, queue: &WaitQueue, task: &Task) -> Option<&'k Request> {
        let turn = self.holder_turn(task);
        self.turns(queue).first_from(&turn).filter(|request| request.turn() == turn)
    }

    /// The requests by which the resource is held.
    pub fn held(&self, queue: &WaitQueue) -> impl Iterator<Item = &'k Request> + use<'_, 'k> {
        self.in_order(queue).take_while(|request| request.is(Traits::HELD))
    }

    /// The first request that is not a resource's holder's.
    pub fn first_waiter(&self, queue: &WaitQueue) -> Option<&'k Request> {
        match queue.service() {
            Service::Resource => self.turns(queue).first_from(&WAITERS),
            _ => self.first(queue),
        }
    }

    /// Whether a request that joined the queue now would be granted at once.
    pub fn admits(&self, queue: Option<&WaitQueue>, mode: Mode) -> bool {
        queue.is_none_or(|queue| mode == Mode::Shared && !self.traits(queue).has(Traits::EXCLUSIVE))
    }

    /// Makes a waiter's request a holder's.
    pub fn obtain(&self, request: &Request) {
        self.change_traits(request, |_| Traits::of(request.mode()).with(Traits::HELD));
        self.change_turn(request, self.holder_turn(self.task_of(request)));
    }

    /// Moves the requests of a wait, all obtained, to the list of what the task holds.
    pub fn keep_resources(&self, task: &Task) {
        for request in self.requests(task) {
            if let Some(newest) = self.arena().follow(&task.resources) {
                self.set(&newest.previous, self.arena().link(request));
            }
            self.set(&request.sibling, task.resources.get());
            self.set(&request.previous, Link::NONE);
            self.set(&task.resources, self.arena().link(request));
        }
        self.set(&task.requests, Link::NONE);
    }

    pub fn held_resources(&self, task: &Task) -> impl Iterator<Item = &'k Request> + use<'k> {
        self.arena().list(&task.resources, |request| &request.sibling)
    }

    /// Gives up a held resource, whose queue then needs settling.
    pub fn release_resource(&self, request: &Request) {
        let arena = self.arena();
        let before = arena
            .follow(&request.previous)
            .map_or(&self.task_of(request).resources, |previous| &previous.sibling);
        self.set(before, request.sibling.get());
        if let Some(next) = arena.follow(&request.sibling) {
            self.set(&next.previous, request.previous.get());
        }
        self.dequeue(request);
    }
}
