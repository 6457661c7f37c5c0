//! The task that the forking thread becomes in the child, when the kernel is shared.
//!
//! Making a task takes a lock that another process may hold, so `fork` does not. The child's first
//! thread to need a task makes the heir first, since the process's own keys must have their holder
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
        // The thread that forked is the child's main thread.
        let made = kernel.making_room(|| kernel.new_task(std::process::id()))?;
        heir.state.pass_to(made).inspect_err(|_| made.retire())?;
        made.set_priority(heir.state.priority);
        kernel.set_unwatched(made.task, true);
        heir.task = Some(made.id);
    }
    let own = expected.take_if(|heir| heir.thread == thread::token());
    Ok(own.and_then(|heir| heir.task).map(|id| kernel.caller(id)))
}
