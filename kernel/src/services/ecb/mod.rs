//! Event control blocks: WAIT and POST on one bare word.

mod marks;
mod repeats;

pub use marks::Marks;

use crate::error::{Error, ErrorKind, Result, Subject};
use crate::store::field::Bits;
use crate::store::records::TaskId;
use crate::supervisor::queue::entry::{Scope, Stalled};
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::atomic::{Acquire, AtomicU32, Release, SeqCst, const_fn, fence};
use crate::system::clock::Deadline;

/// | `WAITING` | `POSTED` | The low 30 bits |
/// |---|---|---|
/// | 0 | 0 | are ignored |
/// | 1 | 0 | are the waiter's [tag](TaskId::tag): its *mark* |
/// | 0 | 1 | are the completion code |
/// | 1 | 1 | are no valid state |
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct State(pub u32);

impl State {
    const WAITING: u32 = 0x8000_0000;
    const POSTED: u32 = 0x4000_0000;
    const LOW: u32 = 0x3fff_ffff;
    const CLEAR: Self = Self(0);

    fn posted_with(code: u32) -> Self {
        Self(Self::POSTED | code & Self::LOW)
    }

    fn marked_by(task: TaskId) -> Self {
        Self(task.mark())
    }

    pub fn code(self) -> Option<u32> {
        (self.0 & !Self::LOW == Self::POSTED).then_some(self.0 & Self::LOW)
    }

    fn is_posted(self) -> bool {
        self.code().is_some()
    }

    pub fn mark(self) -> Option<u32> {
        (self.0 & !Self::LOW == Self::WAITING).then_some(self.0 & Self::LOW)
    }

    fn is_valid(self, kernel: &Kernel) -> bool {
        self.0 & Self::WAITING == 0 || self.mark().is_some_and(|tag| kernel.has_issued_tag(tag))
    }
}

/// An ECB, laid out as C's `udg_ecb`.
#[repr(transparent)]
pub struct RawEcb(AtomicU32);

/// ECBs that can be gone through more than once.
pub trait List<'e>: Iterator<Item = &'e RawEcb> + Clone {}
impl<'e, T: Iterator<Item = &'e RawEcb> + Clone> List<'e> for T {}

impl RawEcb {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(AtomicU32::new(0))
        }
    }

    /// Acquire pairs with the update in `post_in`.
    #[inline]
    pub(crate) fn state(&self) -> State {
        State(self.0.load(Acquire))
    }

    /// Applies `rule` indivisibly, and returns the state that it was given.
    #[inline]
    fn update(
        &self,
        kernel: &Kernel,
        deadline: Deadline,
        rule: impl Fn(State) -> Option<State>,
    ) -> Result<State, Stalled> {
        if !kernel.is_native() {
            return kernel.within_by(Scope::SOFTWARE, deadline, |_| {
                let old = self.state();
                rule(old).inspect(|new| self.0.store(new.0, Release));
                old
            });
        }
        let updated = self.0.fetch_update(SeqCst, Acquire, |old| rule(State(old)).map(|new| new.0));
        Ok(State(updated.unwrap_or_else(|old| old)))
    }

    fn failure(&self, kind: ErrorKind, sentence: &'static &'static str, task: TaskId) -> Error {
        Error::about(kind, sentence, Subject::at(self, false), task.to_bits())
    }

    fn invalid(&self) -> Error {
        let sentence = &"the word of the ECB {object} is no valid state";
        self.failure(ErrorKind::Invalid, sentence, TaskId::NONE)
    }

    /// For a call that leaves the POST until later, when nobody would hear of its failure.
    pub(crate) fn validate_in(&self, kernel: &Kernel) -> Result<()> {
        if self.state().is_valid(kernel) { Ok(()) } else { Err(self.invalid()) }
    }

    /// POST. It needs no task and takes no lock, so a signal handler may call it.
    #[inline]
    pub(crate) fn post_in(&self, kernel: &Kernel, code: u32) -> Result<()> {
        // Even a POST that changes nothing is a full fence: whoever takes the ECB next must see
        // what this task wrote before it.
        fence(SeqCst);
        let _busy = kernel.busy();
        let old = self.update(kernel, Deadline::Never, |old| {
            (!old.is_posted() && old.is_valid(kernel)).then_some(State::posted_with(code))
        })?;
        if !old.is_valid(kernel) {
            return Err(self.invalid());
        }
        // The ECB may have been freed by now.
        match old.mark().and_then(|tag| kernel.tagged(tag)) {
            Some(waiter) => kernel.tell_posted(waiter),
            None => fence(SeqCst),
        }
        Ok(())
    }

    /// Clears a posted ECB, and returns what it held.
    pub(crate) fn take_in(&self, kernel: &Kernel) -> Option<State> {
        fence(SeqCst);
        let old = self
            .update(kernel, Deadline::Never, |old| old.is_posted().then_some(State::CLEAR))
            .ok()?;
        fence(SeqCst);
        old.is_posted().then_some(old)
    }

    /// The task that waits on it in this state. The mark of one that has died counts for nothing,
    /// nor does one that a fork has copied from the parent's memory, or that a stalled software mutex
    /// has kept a task from taking off.
    fn waiter(&self, kernel: &Kernel, state: State) -> Option<TaskId> {
        let task = kernel
            .tagged(state.mark()?)
            .filter(|task| kernel.is_native() || task.ecb_count.get() > 0)?;
        let id = Some(task.id.get()).filter(|&id| id != TaskId::NONE && id.mark() == state.0)?;
        kernel.reaches(kernel.place(self), task.member.get()).then_some(id)
    }

    /// Fails if `me` could not put its mark on an ECB in this state.
    fn check(&self, me: Caller<'_>, state: State) -> Result<()> {
        match self.waiter(me.kernel, state) {
            _ if !state.is_valid(me.kernel) => Err(self.invalid()),
            Some(other) if other != me.id => Err(self.failure(
                ErrorKind::Busy,
                &"{task} already waits on the ECB {object}",
                other,
            )),
            _ => Ok(()),
        }
    }

    /// Puts the task's mark on it, unless it is posted, which is false.
    fn mark(&self, me: Caller<'_>, deadline: Deadline) -> Result<bool> {
        let refusal = std::cell::Cell::new(Ok(()));
        let old = self.update(me.kernel, deadline, |old| {
            let checked = self.check(me, old);
            let marks = checked.is_ok() && !old.is_posted();
            refusal.set(checked);
            marks.then_some(State::marked_by(me.id))
        })?;
        refusal.into_inner().map(|()| !old.is_posted())
    }

    /// Leaves it posted, another task's, or zero.
    fn tidy(&self, me: Caller<'_>) {
        let is_untidy = |state: State| {
            let others = self.waiter(me.kernel, state).is_some_and(|waiter| waiter != me.id);
            state != State::CLEAR && !state.is_posted() && !others
        };
        if is_untidy(self.state()) {
            let _ =
                self.update(me.kernel, Deadline::Now, |old| is_untidy(old).then_some(State::CLEAR));
        }
    }
}

fn count_posted<'e>(list: &impl List<'e>) -> usize {
    list.clone().filter(|ecb| ecb.state().is_posted()).count()
}

/// WAIT: returns once `needed` of the ECBs are posted.
pub fn wait<'e>(
    me: Caller<'_>,
    list: impl List<'e>,
    needed: usize,
    deadline: Deadline,
) -> Result<()> {
    if needed > list.clone().count() {
        return Err(Error::invalid("the count is above the number of ECBs in the list"));
    }
    let enough = || count_posted(&list) >= needed;
    let at_once = enough();
    if !at_once && list.clone().any(|ecb| ecb.state().mark().is_some()) {
        me.kernel.reap_if_due(true);
    }
    for ecb in list.clone() {
        match ecb.check(me, ecb.state()) {
            Err(busy) if at_once && busy.kind() == ErrorKind::Busy => {}
            checked => checked?,
        }
    }
    // The spin comes before the marks, so that a prompt POST has nobody to wake.
    let posted = at_once
        || deadline.may_wait()
            && (me.task.parker.spin(deadline, 0, enough)
                || Marks::set(me, &list, needed, deadline)?.sleep(deadline));
    list.clone().for_each(|ecb| ecb.tidy(me));
    match list.clone().find(|ecb| !posted && !ecb.state().is_posted()) {
        Some(ecb) => {
            let sentence = &"the wait timed out, and the ECB {object} is not posted";
            Err(ecb.failure(ErrorKind::TimedOut, sentence, me.id))
        }
        None => Ok(()),
    }
}
