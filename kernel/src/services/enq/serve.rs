//! Who gets a resource next. A list obtains nothing until it can have everything.
//!
//! Of a waiting list's requests, only one that is in the way is *watched*. So the lists that are
//! held up elsewhere cost a queue nothing.

use crate::store::records::{Mode, Outcome, Request, Traits, WaitQueue};
use crate::supervisor::queue::section::Section;
use crate::supervisor::queue::{order, waits};
use crate::supervisor::task::kernel::Caller;

/// How the resource is held, if it is.
fn held_as(section: &Section<'_>, queue: &WaitQueue) -> Option<Mode> {
    section.arena.first(queue).filter(|first| first.is(Traits::HELD)).map(Request::mode)
}

/// Whether nothing in the request's own queue is in its way.
fn is_clear(section: &Section<'_>, request: &Request) -> bool {
    let queue = section.arena.queue_of(request);
    let is_ahead = |other: &Request| other.turn() < request.turn();
    match (request.is(Traits::PASSING), request.mode()) {
        (true, Mode::Exclusive) => held_as(section, queue).is_none(),
        (true, Mode::Shared) => held_as(section, queue) != Some(Mode::Exclusive),
        (false, Mode::Exclusive) => !section.arena.first(queue).is_some_and(is_ahead),
        (false, Mode::Shared) => {
            !section.arena.first_with(queue, Traits::EXCLUSIVE).is_some_and(is_ahead)
        }
    }
}

/// A watched request that is clear. If the first is not, only one that passes can be.
fn next_clear<'k>(section: &Section<'k>, queue: &WaitQueue) -> Option<&'k Request> {
    [Traits::WATCHED, Traits::WATCHED_PASSER, Traits::WATCHED_SHARED_PASSER].into_iter().find_map(
        |flag| section.arena.first_with(queue, flag).filter(|first| is_clear(section, first)),
    )
}

/// The [rule](crate::services::wait::Rule) of resources.
pub fn serve<'k>(section: &Section<'k>, _me: Caller<'k>, queue: &'k WaitQueue) {
    while let Some(watched) = next_clear(section, queue) {
        match section.arena.other_requests(watched).find(|other| !is_clear(section, other)) {
            Some(in_the_way) => {
                order::change_traits(section, watched, |traits| traits.without(Traits::WATCHED));
                order::change_traits(section, in_the_way, |traits| traits.with(Traits::WATCHED));
            }
            None => _ = waits::grant(section, section.arena.task_of(watched), || Outcome::Granted),
        }
        section.commit();
    }
}
