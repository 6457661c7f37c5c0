//! Who gets a resource next. A list obtains nothing until it can have everything.
//!
//! Of a waiting list's requests, only one that is in the way is *watched*. So the lists that are
//! held up elsewhere cost a queue nothing.

use crate::supervisor::queue::membership::{Mode, WaitQueue};
use crate::supervisor::queue::order::{Request, Traits};
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::table::{Caller, Outcome};

/// How the resource is held, if it is.
fn held_as(section: &Section<'_>, queue: &WaitQueue) -> Option<Mode> {
    section.first(queue).filter(|first| first.is(Traits::HELD)).map(Request::mode)
}

/// Whether nothing in the request's own queue is in its way.
fn is_clear(section: &Section<'_>, request: &Request) -> bool {
    let queue = section.queue_of(request);
    let is_ahead = |other: &Request| other.turn() < request.turn();
    match (request.is(Traits::PASSING), request.mode()) {
        _ if request.is(Traits::HELD) => true,
        (true, Mode::Exclusive) => held_as(section, queue).is_none(),
        (true, Mode::Shared) => held_as(section, queue) != Some(Mode::Exclusive),
        (false, Mode::Exclusive) => !section.first(queue).is_some_and(is_ahead),
        (false, Mode::Shared) => {
            !section.first_with(queue, Traits::EXCLUSIVE).is_some_and(is_ahead)
        }
    }
}

/// A watched request that is clear. If the first is not, only one that passes can be.
fn next_clear<'k>(section: &Section<'k>, queue: &WaitQueue) -> Option<&'k Request> {
    [Traits::WATCHED, Traits::WATCHED_PASSER, Traits::WATCHED_SHARED_PASSER]
        .into_iter()
        .find_map(|flag| section.first_with(queue, flag).filter(|first| is_clear(section, first)))
}

/// The [rule](crate::services::wait::Rule) of resources.
pub fn serve<'k>(section: &Section<'k>, _me: Caller<'k>, queue: &'k WaitQueue) {
    while let Some(watched) = next_clear(section, queue) {
        let others = section.other_requests(watched);
        match others.clone().find(|other| !is_clear(section, other)) {
            Some(in_the_way) => {
                section.change_traits(watched, |traits| traits.without(Traits::WATCHED));
                section.change_traits(in_the_way, |traits| traits.with(Traits::WATCHED));
            }
            None => {
                // The watched one comes last, so that after a kill the waiter takes up the rest.
                for other in others {
                    section.obtain(other);
                    section.commit();
                }
                section.obtain(watched);
                let task = section.task_of(watched);
                section.keep_resources(task);
                section.grant(task, Outcome::Granted);
            }
        }
        section.commit();
    }
}
