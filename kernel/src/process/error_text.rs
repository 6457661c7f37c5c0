//! Putting an error into words, with the names that the kernel has for its object and task.

use crate::error::{Cause, Error, Subject};
use crate::store::field::Bits;
use crate::supervisor::task::table::TaskId;
use crate::system::errno::Described;
use crate::text::Quoted;
use std::fmt;

#[cfg(not(loom))]
use crate::process::current::enter;
#[cfg(loom)]
fn enter() -> Option<crate::supervisor::queue::section::Section<'static>> {
    None
}

/// What the kernel calls the object and the task, if it has started. The section ends before
/// anything is written, since the writer may use udegi itself.
fn names(object: &Subject, task: TaskId) -> Option<(impl fmt::Display, impl fmt::Display)> {
    let section = enter()?;
    let place = section.kernel.place_at(object.address);
    Some((section.describe_object(place, object.labelled), section.describe_task(task)))
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sentence, object, task) = match &self.cause {
            Cause::Said(sentence) | Cause::Io(sentence) => return sentence.fmt(out),
            Cause::Refused(errno, attempt) => {
                return write!(out, "{attempt}: {}", Described(*errno));
            }
            Cause::About { sentence, object, task } => {
                (**sentence, object, TaskId::from_bits(*task))
            }
        };
        let names = names(object, task);
        sentence.split(['{', '}']).try_for_each(|piece| match (piece, object.name, &names) {
            ("object", Some(name), _) => write!(out, "{}", Quoted(name.as_bytes())),
            ("object", None, Some((object, _))) => write!(out, "{object}"),
            ("object", None, None) => write!(out, "at {:#x}", object.address),
            ("task", _, Some((_, task))) => write!(out, "{task}"),
            ("task", _, None) => out.write_str("another task"),
            (words, ..) => out.write_str(words),
        })
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {}
