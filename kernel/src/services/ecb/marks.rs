//! A wait for ECBs, from when the task has to be told of each POST.

use super::repeats::each_once;
use super::{List, RawEcb, State};
use crate::error::Result;
use crate::store::place::PointerTag;
use crate::store::records::{LISTED_ECBS, Owner};
use crate::supervisor::recovery::vigil::Vigil;
use crate::supervisor::task::kernel::Caller;
use crate::system::atomic::{SeqCst, fence};
use crate::system::clock::{self, Deadline};

/// A task's marks on a list of ECBs, which make each POST tell it. Dropping takes them off.
pub struct Marks<'a, 'e, L: List<'e>> {
    me: Caller<'a>,
    list: &'a L,
    needed: usize,
    /// The task's count of POSTs before the marks.
    posts_before: u64,
    /// Whether some ECB was posted, and so got no mark.
    has_skipped: bool,
    /// The most times that one ECB is in the list.
    repeats: usize,
    /// The task's count of POSTs below which they cannot be enough.
    too_few_posts: u64,
    ecbs: std::marker::PhantomData<&'e RawEcb>,
}

impl<'a, 'e, L: List<'e>> Marks<'a, 'e, L> {
    pub fn set(me: Caller<'a>, list: &'a L, needed: usize, deadline: Deadline) -> Result<Self> {
        let task = me.task;
        task.posted.store_racing(false);
        task.since.store_relaxed(clock::now());
        let mut tags = [0; LISTED_ECBS];
        for ((field, tag), ecb) in task.ecbs.iter().zip(&mut tags).zip(list.clone()) {
            field.store_relaxed(me.kernel.place(ecb));
            *tag = PointerTag::of(ecb).0;
        }
        task.ecb_tags.store_relaxed(u32::from_le_bytes(tags));
        task.in_the_way.store_relaxed(Owner::NONE);
        task.ecbs_needed.store_relaxed(needed);
        task.ecb_count.store_release(list.clone().count());
        let mut marks = Self {
            me,
            list,
            needed,
            posts_before: task.posts.get(),
            has_skipped: false,
            repeats: 1,
            too_few_posts: 0,
            ecbs: std::marker::PhantomData,
        };
        // Marking an ECB a second time could undo a POST that a third task has already taken.
        marks.repeats = each_once(list, |ecb| {
            marks.has_skipped |= !ecb.mark(me, deadline)?;
            Ok(())
        })?;
        Ok(marks)
    }

    /// Whether enough have been posted. After a POST, an ECB without the mark counts even if a
    /// third task has already cleared it: no later POST of it would tell this task.
    pub fn are_enough(&mut self) -> bool {
        let task = self.me.task;
        let is_told = task.posted.load_acquire();
        if is_told {
            task.posted.store_racing(false);
            // Pairs with the fence in `tell_posted`: a POST whose flag this erased is seen below.
            fence(SeqCst);
        }
        let posts = task.posts.load_acquire();
        // A task that wakes untold always looks, since a poster may be killed before it tells.
        if is_told && posts < self.too_few_posts {
            return false;
        }
        let mark = State::marked_by(self.me.id);
        let knows_of_post = self.has_skipped || posts != self.posts_before;
        let counts = |state: State| state.is_posted() || knows_of_post && state != mark;
        let counted = self.list.clone().filter(|ecb| counts(ecb.state())).count();
        let missing = self.needed.saturating_sub(counted);
        self.too_few_posts = posts + missing.div_ceil(self.repeats) as u64;
        missing == 0
    }

    /// False if the deadline came first.
    pub(super) fn sleep(mut self, deadline: Deadline) -> bool {
        let mut vigil = Vigil::new(self.me);
        while !self.are_enough() {
            if deadline.has_passed() {
                return false;
            }
            vigil.sleep(deadline, || self.me.task.posted.get());
        }
        true
    }
}

impl<'e, L: List<'e>> Drop for Marks<'_, 'e, L> {
    fn drop(&mut self) {
        let mark = State::marked_by(self.me.id);
        for ecb in self.list.clone().filter(|ecb| ecb.state() == mark) {
            let _ = ecb
                .update(self.me.kernel, Deadline::Now, |old| (old == mark).then_some(State::CLEAR));
        }
        self.me.task.ecb_count.store_relaxed(0);
        self.me.task.since.store_relaxed(0);
    }
}
