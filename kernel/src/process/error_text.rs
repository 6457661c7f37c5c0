//! Putting an error into words, with the names that the kernel has for its object and task.

use crate::error::{Cause, Error};
use crate::store::field::Bits;
use crate::supervisor::task::table::TaskId;
use crate::text::Quoted;
use std::fmt;

#[cfg(not(loom))]
use crate::process::current::enter;
#[cfg(loom)]
fn enter() -> Option<crate::supervisor::queue::section::Section<'static>> {
    None
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sentence, object, task) = match &self.cause {
            Cause::Said(sentence) => return out.write_str(sentence),
            Cause::System(_, sentence) => return out.write_str(sentence),
            Cause::About { sentence, object, task } => {
                (**sentence, object, TaskId::from_bits(*task))
            }
        };
        // The section ends before anything is written, since the writer may use udegi itself.
        let (found, task) = match enter() {
            Some(section) => (
                section.describe_object(section.kernel.place_at(object.address), object.labelled),
                section.describe_task(task),
            ),
            None => (format!("at {:#x}", object.address), "another task".to_owned()),
        };
        let object = object.name.map_or(found, |name| Quoted(name.as_bytes()).to_string());
        for piece in sentence.split(['{', '}']) {
            out.write_str(match piece {
                "object" => &object,
                "task" => &task,
                words => words,
            })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {}
