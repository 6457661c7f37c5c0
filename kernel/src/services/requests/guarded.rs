//! Part of a request queue under a key of its own.

use crate::error::{Error, ErrorKind, Result};
use crate::services::key::{Acquired, Attributes, RawKey};
use crate::store::records::{Mode, Queue, VictimRank};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::Deadline;
use std::cell::UnsafeCell;

pub struct Guarded<T> {
    key: RawKey,
    data: UnsafeCell<T>,
}

// SAFETY: the key lets one task at a time reach the data.
unsafe impl<T: Send> Sync for Guarded<T> {}

struct Held<'a>(&'a RawKey, Caller<'a>);

impl Drop for Held<'_> {
    fn drop(&mut self) {
        let _ = self.0.release(self.1);
    }
}

impl<T> Guarded<T> {
    pub fn new(data: T) -> Self {
        let key = RawKey::new(Attributes::new(Queue::Any, 0, false, false));
        Self { key, data: UnsafeCell::new(data) }
    }

    /// Fails if the call comes from inside `with`.
    pub fn refuse_holder(&self, me: Caller<'_>) -> Result<()> {
        if self.key.held(me).is_some() {
            let sentence = "a chooser cannot use the request queue that it chooses for";
            return Err(Error::new(ErrorKind::Deadlock, sentence));
        }
        Ok(())
    }

    pub fn with<R>(&self, me: Caller<'_>, action: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        self.refuse_holder(me)?;
        let acquired = self.key.take(me, Mode::Exclusive, Deadline::Never, VictimRank::Ordinary)?;
        if let Acquired::Inherited(deceased) = acquired {
            self.key.abandon(me, deceased);
            let sentence = "a task died while it was changing the request queue";
            return Err(Error::new(ErrorKind::System, sentence));
        }
        let _held = Held(&self.key, me);
        // SAFETY: this task holds the key, and did not before.
        action(unsafe { &mut *self.data.get() })
    }
}
