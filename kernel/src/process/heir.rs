//! The task that the forking thread becomes in the child, when the kernel is shared.
//!
//! Most children only call `exec`, so `fork` leaves that to the child's first thread to need a task. That
//! thread makes the heir first, since the process's own keys must have their holder
//! before anyone looks at them.

use crate::error::Result;
use crate::store::records::TaskId;
use crate::supervisor::task::fork_state::ForkState;
use crate::supervisor::task::kernel::{Caller, Kernel};
use crate::system::pool::Boxed;
use crate::system::process_lock::ProcessLock;
use crate::system::thread;

struct Heir {
    /// The token of its thread, which has made no call since the fork.
    thread: u32,
    state: Boxed<ForkState>,
    task: Option<TaskId>,
}

/// It is locked only with signals masked. Each change is one store, so it is whole if abandoned.
static HEIR: ProcessLock<Option<Heir>> = ProcessLock::new(None);

/// For the child of a fork. `had_task` says whether the forking thread was a task in the parent.
pub fn expect(had_task: bool) {
    let (Ok(mut heir), thread) = (HEIR.lock(), thread::token()) else { return };
    match (ForkState::replace(None), &mut *heir) {
        (Some(state), _) if had_task => *heir = Some(Heir { thread, state, task: None }),
        // It was the heir in the parent too, and had not claimed its task.
        (_, Some(same)) if same.thread == thread => {
            same.state.id = same.task.take().unwrap_or(same.state.id);
        }
        _ => *heir = None,
    }
}

/// Makes the heir if there is to be one, and returns it if it is the calling thread.
pub fn claim(kernel: &Kernel) -> Result<Option<Caller<'_>>> {
    let Ok(mut expected) = HEIR.lock() else { return Ok(None) };
    let Some(heir) = expected.as_mut() else { return Ok(None) };
    if heir.task.is_none() {
        let is_own = heir.thread == thread::token();
        let owner =
            || if is_own { Ok(kernel.owner()) } else { kernel.stand_in(std::process::id()) };
        // The thread that forked is the child's main thread.
        let made = kernel.making_room(|| kernel.new_task(std::process::id(), owner()?))?;
        heir.state.pass_to(made).inspect_err(|_| _ = made.retire())?;
        made.task.priorities.begin_with(heir.state.priority);
        heir.task = Some(made.id);
    }
    let own = expected.take_if(|heir| heir.thread == thread::token());
    let me = own.and_then(|heir| heir.task).map(|id| kernel.caller(id));
    if let Some(me) = me.filter(|me| me.task.owner.get() != kernel.owner()) {
        let stand_in = me.task.owner.get();
        kernel.adopt(me.task, thread::id());
        kernel.vacate(stand_in);
    }
    Ok(me)
}
