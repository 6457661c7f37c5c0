//! How Linux would schedule a thread without the real-time priority that it has borrowed. That, and
//! never the loan, is what a new thread or process may take from it.

use crate::process::current as process;
use crate::store::records::Task;
use crate::system::identity::{self, CHILD_PRIORITY};
use crate::system::scheduler::{Affinity, Priority, Scheduling, ThreadSettings};

/// `thread` is the task's, if it has one; 0 names the caller.
fn priority_of(thread: u32, task: Option<&Task>) -> Priority {
    // A loan may begin or end meanwhile. It is recorded before Linux is told of it, and the record
    // is erased after Linux is told of its end.
    let before_loan = || task.and_then(|task| task.priorities.before_loan());
    let (earlier, now, later) = (before_loan(), Priority::of(thread), before_loan());
    Priority { scheduling: earlier.or(later).unwrap_or(now.scheduling), ..now }
}

fn calling_task() -> Option<&'static Task> {
    process::known_caller().map(|me| me.task)
}

/// The calling thread's own priority.
pub fn priority() -> Priority {
    priority_of(0, calling_task())
}

/// Before a fork: notes the priority for the child, if a loan keeps it from inheriting that.
pub fn save_for_child() {
    let loan = calling_task().and_then(|task| task.priorities.before_loan());
    identity::set::<CHILD_PRIORITY>(loan.map_or(0, |_| priority().inherited().packed()));
}

pub fn install_in_child() {
    Priority::unpacked(identity::get::<CHILD_PRIORITY>()).into_iter().for_each(Priority::install);
}

/// The settings for a thread that runs the caller's work.
pub fn settings() -> ThreadSettings {
    ThreadSettings { priority: priority().inherited(), affinity: Affinity::of(0) }
}

/// The settings for a thread that serves the whole process. They come from its main thread, as
/// those that `chrt`, `nice` and `taskset` show for a process do. A real-time main thread may never
/// leave its processor, so the new thread is an ordinary one, and may use the caller's too.
pub fn process_settings() -> ThreadSettings {
    let main = std::process::id();
    let task = process::started().and_then(|kernel| {
        kernel.tasks().find(|task| task.thread.get() == main && kernel.is_own_thread(task))
    });
    let (mut priority, mut affinity) = (priority_of(main, task).inherited(), Affinity::of(main));
    if priority.scheduling.priority > 0 {
        priority.scheduling = Scheduling::ORDINARY;
        affinity.extend(&Affinity::of(0));
    }
    ThreadSettings { priority, affinity }
}
