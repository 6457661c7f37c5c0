//! Keys: LOCK and UNLOCK. This file has the key itself.

mod acquire;
mod gather;
mod order;
mod order_graph;
mod release;
mod serve;
mod state;
mod uncontended;

pub use acquire::Acquired;
pub use gather::Gather;
pub use state::Attributes;

use crate::error::{Error, ErrorKind, Result, Subject};
use crate::store::field::{Bits, Field};
use crate::supervisor::queue::membership::{Object, Service};
use crate::supervisor::task::kernel::Kernel;
use crate::supervisor::task::table::{Caller, TaskId};
use crate::system::atomic::{AcqRel, Relaxed, const_fn};
use state::State;

/// A key, laid out as C's `udg_key`.
#[repr(C)]
pub struct RawKey {
    state: Field<State>,
    attributes: Field<Attributes>,
}

impl RawKey {
    const_fn! {
        pub(crate) fn new(attributes: Attributes) -> Self {
            Self { state: Field::with_bits(0), attributes: Field::with_bits(attributes.bits()) }
        }
    }

    /// A take's Acquire pairs with the Release of the last release or thaw. A reader's Release
    /// also shows its list of holds to the next section that freezes the word.
    #[inline(always)]
    fn change(&self, old: State, new: State) -> bool {
        self.state.0.compare_exchange(old.to_bits(), new.to_bits(), AcqRel, Relaxed).is_ok()
    }

    /// Its words, with room to spare, for making a copy of it in a common area.
    pub(crate) fn words(&self) -> [u64; 4] {
        [self.state.get().to_bits(), self.attributes().to_bits(), 0, 0]
    }

    pub(crate) fn attributes(&self) -> Attributes {
        self.attributes.get()
    }

    /// Makes it a free key, whatever it held before.
    pub(crate) fn reset(&self, attributes: Attributes) {
        self.attributes.store_relaxed(attributes);
        self.state.store_release(State::FREE);
    }

    pub(crate) fn destroy_in(&self, me: Caller<'_>) -> Result<()> {
        self.check(me.kernel)?;
        me.kernel.reap_if_due(true);
        let (section, place) = (me.enter(), me.kernel.place(self));
        let state = self.examine(&section);
        if !state.is_free() || section.queue(place).is_some() {
            self.serve_waiters(&section, me);
            let sentence = &"the key {object} cannot be destroyed while {task} uses it";
            return Err(self.failure(ErrorKind::Busy, sentence, state.holder()));
        }
        let serial = self.attributes().serial();
        if self.attributes().is_labelled() {
            section.remove_label(place);
        }
        section.commit();
        self.reset(Attributes::from_bits(0));
        drop(section);
        order::forget(serial);
        Ok(())
    }

    fn object(&self, kernel: &Kernel) -> Object {
        let attributes = self.attributes();
        Object {
            service: Service::Key,
            place: kernel.place(self),
            discipline: attributes.queue(),
            labelled: attributes.is_labelled(),
        }
    }

    /// Refuses words that no call could have left.
    fn check(&self, kernel: &Kernel) -> Result<()> {
        let state = self.state.load_acquire();
        // Outside the interlock, a new task's record may not be visible yet.
        let known = state.holder().is_none_or(|holder| {
            kernel.has_issued(holder) || kernel.enter().kernel.has_issued(holder)
        });
        if self.attributes().is_valid() && state.is_well_formed() && known {
            return Ok(());
        }
        let sentence =
            &"the key {object} is not initialized, or its queue or level is out of range";
        Err(self.failure(ErrorKind::Invalid, sentence, None))
    }

    #[cold]
    pub(crate) fn failure(
        &self,
        kind: ErrorKind,
        sentence: &'static &'static str,
        task: Option<TaskId>,
    ) -> Error {
        let subject = Subject::at(self, self.attributes().is_labelled());
        Error::about(kind, sentence, subject, task.unwrap_or(TaskId::NONE).to_bits())
    }
}
