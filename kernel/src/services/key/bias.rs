//! Readers that do not write the key's word, after BRAVO (Dice and Kogan, 2019).
//!
//! The word of a *biased* key counts nobody. A reader lists its hold as uncounted, and then sees that
//! the word is still biased. The first section to look at the key *revokes* the bias: it freezes the
//! word, and then counts the readers in the tasks' lists. It and the reader change an entry by
//! compare-and-swap, so a reader either leaves unseen or is counted, and never touches the key after
//! it has left. Only the keys of a private kernel are biased.

use super::RawKey;
use super::state::State;
use crate::store::field::Bits;
use crate::store::records::{Hold, HoldEntry, Reading, TaskId};
use crate::supervisor::queue::dead_readers;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{AcqRel, Acquire, MODELLED, Relaxed, SeqCst, fence};

/// A revocation costs about as much as this many counted reads, and as many more for each task.
/// Checked on `readers-4-1in1000` and `readers-16-1in10`.
const PRICE: (u64, u64) = (24, 1);
/// A task whose bias has not paid waits for up to this many times the price before its next.
const MOST_PRICES: u64 = 64;

impl Kernel {
    /// The word of a key that is biased, has been so since the last death of a reader, and was made so
    /// by this process.
    #[inline(always)]
    fn biased(&self) -> State {
        State::biased(self.process.load(Relaxed), self.reader_deaths())
    }
}

impl Hold {
    /// Changes what an uncounted entry says, unless it has been counted.
    #[inline(always)]
    pub(super) fn settle(&self, listed: HoldEntry, new: HoldEntry) -> bool {
        self.entry.word().compare_exchange(listed.to_bits(), new.to_bits(), AcqRel, Acquire).is_ok()
    }
}

impl RawKey {
    /// Takes a key that was `found` biased, for reading.
    #[inline(always)]
    pub(super) fn read_uncounted(&self, me: Caller<'_>, found: State) -> bool {
        let (attributes, holds, place) = (self.attributes(), &me.task.holds, me.kernel.place(self));
        let push =
            || holds.push(place, attributes.serial(), attributes.terms(), Reading::Uncounted);
        let Some(hold) = (found == me.kernel.biased()).then(push).flatten() else { return false };
        // Pairs with the fence in `revoke`: that sees the entry, or this sees the word frozen.
        fence(SeqCst);
        if self.state.load_acquire() == found {
            me.task.bias.gain.store_relaxed(me.task.bias.gain.get() + 1);
            return true;
        }
        let has_left = hold.settle(HoldEntry::new(place, Reading::Uncounted), HoldEntry::GAP);
        if has_left {
            holds.pop(hold);
        }
        !has_left
    }

    /// For a reader that has found the key free. Now and then it biases the key, which is true.
    #[inline(always)]
    pub(super) fn may_bias(&self, me: Caller<'_>) -> bool {
        let left = me.task.bias.reads_left.get();
        me.task.bias.reads_left.store_relaxed(left.wrapping_sub(1));
        left == 0 && self.bias(me)
    }

    #[cold]
    fn bias(&self, me: Caller<'_>) -> bool {
        let (bias, price) = (&me.task.bias, PRICE.0 + PRICE.1 * me.kernel.slot_count() as u64);
        let (gap, has_paid) = (bias.gap.get(), bias.gain.get() >= price);
        let next = if has_paid { price / 4 } else { (2 * gap).clamp(price, MOST_PRICES * price) };
        bias.gap.store_relaxed(next);
        bias.reads_left.store_relaxed(next);
        bias.gain.store_relaxed(0);
        (gap != 0 || MODELLED)
            && !me.kernel.arena.is_shared()
            && self.change(State::FREE, me.kernel.biased())
    }

    /// The state of a frozen key that was biased, with its readers counted. It can be repeated.
    #[cold]
    pub(super) fn revoke(&self, section: &Section<'_>, found: State) -> State {
        let (kernel, place, serial) =
            (section.kernel, section.kernel.place(self), self.attributes().serial());
        let (uncounted, counted) =
            (HoldEntry::new(place, Reading::Uncounted), HoldEntry::new(place, Reading::Yes));
        // A reader that dies from here on makes the count stale.
        let epoch = kernel.reader_deaths();
        fence(SeqCst);
        let is_counted = |hold: &&Hold| match hold.reading_of(place, serial) {
            Reading::Uncounted => hold.settle(uncounted, counted),
            reading => reading == Reading::Yes,
        };
        // A task that is being retired counts too, and its retirement tells of its death.
        let readers = kernel
            .slots()
            .filter(|task| task.holds.in_record().any(|hold| is_counted(&hold)))
            .count();
        let state = State::FROZEN_FREE.counted(readers as u64, epoch);
        let has_lost_one =
            !found.is_as(kernel.biased()) && dead_readers::take(section, place, serial);
        if has_lost_one { state.with_owner_died(TaskId::NONE) } else { state }
    }

    /// Whether a biased word is another process's, or from before a fork.
    pub(super) fn is_biased_elsewhere(kernel: &Kernel, found: State) -> bool {
        !found.is_biased_by(kernel.process.load(Relaxed))
    }
}
