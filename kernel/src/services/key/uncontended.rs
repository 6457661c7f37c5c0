//! LOCK and UNLOCK when nothing needs the kernel. Each of these either does the whole call, or
//! changes nothing and leaves it to the general path, which also finds what is wrong with it.

use super::RawKey;
use super::state::State;
use crate::store::records::{Hold, HoldEntry, Mode, Reading, TaskId};
use crate::supervisor::task::kernel::Caller;

impl RawKey {
    /// Takes a plain, free key. `fast` is none if the task may not use the fast paths.
    #[inline(always)]
    pub(crate) fn lock_plain(&self, fast: TaskId) -> bool {
        let attributes = self.attributes();
        fast != TaskId::NONE
            && (attributes.is_plain() & !attributes.is_passed())
            && self.change(State::FREE, State::held_by(fast))
    }

    /// Releases a plain key that nobody waits for. After it, the key may be freed.
    #[inline(always)]
    pub(crate) fn unlock_plain(&self, fast: TaskId) -> bool {
        fast != TaskId::NONE
            && self.attributes.get().is_plain()
            && self.change(State::held_by(fast), State::FREE)
    }

    /// Takes a key that has a level, has readers or is recursive, for a task that may use the fast
    /// paths and does not hold it.
    #[inline(always)]
    pub(crate) fn lock_listed(&self, me: Caller<'_>, mode: Mode) -> bool {
        let attributes = self.attributes();
        let is_ready = mode == Mode::Exclusive || attributes.is_ready_for_readers();
        let stays_out = match attributes.is_passed() {
            true => self.is_turn_over(me, mode),
            false => attributes.is_plain(),
        };
        if stays_out || !attributes.is_valid() || !is_ready {
            return false;
        }
        let clash = || {
            me.task.pace.note_clash();
            false
        };
        if attributes.is_plain() {
            return self.change(State::FREE, State::held_by(me.id)) || clash();
        }
        let mut old = self.state.get();
        if mode == Mode::Shared {
            if old == State::FREE && self.may_bias(me) {
                old = self.state.get();
            }
            if old.is_biased() {
                return self.read_uncounted(me, old);
            }
        }
        let Some(new) = old.taken_simply(me.id, mode, || me.kernel.reader_deaths()) else {
            return clash();
        };
        if !attributes.is_listed(mode) {
            return self.change(old, new) || clash();
        }
        let terms = attributes.terms();
        let (holds, place, reads) = (&me.task.holds, me.kernel.place(self), mode == Mode::Shared);
        let Some(hold) = holds.push(
            place,
            attributes.serial(),
            terms,
            if reads { Reading::Perhaps } else { Reading::No },
        ) else {
            return false;
        };
        if !self.change(old, new) {
            holds.pop(hold);
            return clash();
        }
        if reads {
            hold.mark_at(place, Reading::Yes);
        }
        true
    }

    /// Releases such a key, if it is the one that the task listed last.
    #[inline(always)]
    pub(crate) fn unlock_listed(&self, me: Caller<'_>) -> bool {
        let (old, holds, place) = (self.state.get(), &me.task.holds, me.kernel.place(self));
        if old.is_biased() {
            let is_ours = |hold: &&Hold| hold.serial.get() == self.attributes().serial();
            let leaves = |hold: &&Hold| {
                hold.settle(HoldEntry::new(place, Reading::Uncounted), HoldEntry::GAP)
            };
            return holds
                .newest(place, Reading::Uncounted)
                .filter(is_ours)
                .filter(leaves)
                .map(|hold| holds.pop(hold))
                .is_some();
        }
        let is_mine = old == State::held_by(me.id);
        if is_mine && !self.attributes().is_listed(Mode::Exclusive) {
            return self.change(old, State::FREE);
        }
        let reading = if is_mine { Reading::No } else { Reading::Yes };
        let Some(hold) = holds.newest(place, reading) else { return false };
        if !is_mine {
            if old.is_frozen()
                || old.readers() == 0
                || hold.serial.get() != self.attributes().serial()
            {
                return false;
            }
            hold.mark_at(place, Reading::Perhaps);
        }
        let released = self.change(old, old.released());
        if released {
            holds.pop(hold)
        } else {
            hold.mark_at(place, reading)
        }
        released
    }
}
