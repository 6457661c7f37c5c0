//! Carrying the kernel through `fork`. The forking thread holds the interlock across it, so the
//! child's tables are whole. In a private kernel's child, every other task has died; a shared
//! kernel's child is a new member.

use crate::interlock::Pass;
use crate::process::current::{self as process, Choices};
use crate::process::unlent;
use crate::supervisor::queue::section::Section;
use crate::supervisor::task::former_ids::ForkState;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;
use crate::system::sanitizer::Unseen;
use crate::system::scheduler::Priority;
use crate::system::signals::Masked;
use crate::system::{file, keeping_errno, loader, thread};
use std::cell::Cell;
use std::sync::MutexGuard;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Dropped in this order.
struct Held {
    section: Option<Section<'static>>,
    fork_state: Option<ForkState>,
    priority: Option<Priority>,
    _choices: MutexGuard<'static, Choices>,
    _masked: Masked,
}

struct AcrossFork(Cell<Option<Held>>);

// SAFETY: only the thread that holds the lock on the choices touches the cell.
unsafe impl Sync for AcrossFork {}

static HELD: AcrossFork = AcrossFork(Cell::new(None));
static FORKS: AtomicU64 = AtomicU64::new(0);

/// How many forks lie between this process and the one that loaded udegi. When it changes, the
/// threads that udegi had started are gone.
pub fn generation() -> u64 {
    FORKS.load(Relaxed)
}

/// The earliest handlers run closest to the fork itself, so a program's own can all use udegi.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static AT_LOAD: extern "C" fn() = watch;

pub extern "C" fn watch() {
    static WATCHING: AtomicBool = AtomicBool::new(false);
    // The load keeps a static link from leaving the constructor out.
    std::hint::black_box(&AT_LOAD);
    if !WATCHING.swap(true, Relaxed) {
        loader::stay_loaded();
        keeping_errno(|| thread::at_fork(before, in_parent, in_child));
    }
}

extern "C" fn before() {
    let _unseen = Unseen::begin();
    let (masked, choices) = (Masked::new(), process::choices());
    // Nobody could tell the death of a process that has failed to join. It has no task to carry.
    let section = process::started().filter(|kernel| kernel.can_be_missed()).map(Kernel::enter);
    let shared = section.as_ref().filter(|section| section.arena().is_shared());
    let fork_state = shared
        .and_then(|section| Some(section.fork_state(section.kernel.task(process::task_id())?)));
    let priority = unlent::priority_for_child();
    HELD.0.set(Some(Held { section, fork_state, priority, _choices: choices, _masked: masked }));
}

extern "C" fn in_parent() {
    let _unseen = Unseen::begin();
    HELD.0.take();
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    thread::learn_id();
    if let Some(kernel) = process::started().filter(|kernel| kernel.arena.is_shared()) {
        // The other readers of this process's own keys are gone. They took keys up to the fork
        // itself, so only a count made after it differs from every count that those keys bear.
        kernel.count_reader_death();
    }
    let Some(Held { section: Some(section), fork_state, priority, _choices: choices, _masked }) =
        HELD.0.take()
    else {
        return;
    };
    drop(choices);
    priority.into_iter().for_each(Priority::install);
    match section.arena().file() {
        None => bury_the_others(&section),
        Some(file) => {
            // The interlock is the parent's to leave.
            std::mem::forget(section);
            file::uncancellable(|| file.leave());
            process::forget_task();
            // If it cannot join now, the child's next call tries again and says why not.
            if let (Ok(_), Some(fork_state)) = (process::joined(), fork_state) {
                let _ = process::caller().and_then(|me| me.inherit(&fork_state));
            }
        }
    }
}

fn bury_the_others(section: &Section<'_>) {
    let survivor = process::task_id();
    if let Some(task) = section.kernel.task(survivor) {
        section.set(&task.thread, thread::id());
        section.set(&task.process, std::process::id());
    }
    for task in section.kernel.tasks().filter(|task| task.id.get() != survivor) {
        section.retire(task);
    }
    if let Some(Pass::Software(visit)) = &section.pass {
        visit.evict_others();
    }
}
