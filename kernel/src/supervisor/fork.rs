//! Carrying the kernel through `fork`. The forking thread holds the interlock across it, so the
//! child's tables are whole; there, every other task has died.

use super::process::{self, Choices};
use super::section::Section;
use crate::interlock::Pass;
use crate::system::atomic::Relaxed;
use crate::system::signals::Masked;
use crate::system::{keeping_errno, thread};
use std::cell::Cell;
use std::sync::MutexGuard;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Dropped in this order.
struct Held {
    section: Option<Section<'static>>,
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

pub(super) extern "C" fn watch() {
    static WATCHING: AtomicBool = AtomicBool::new(false);
    // The load keeps a static link from leaving the constructor out.
    std::hint::black_box(&AT_LOAD);
    if !WATCHING.swap(true, Relaxed) {
        keeping_errno(|| thread::at_fork(before, in_parent, in_child));
    }
}

extern "C" fn before() {
    let (masked, choices) = (Masked::new(), process::choices());
    let section = process::started().map(|kernel| kernel.enter());
    HELD.0.set(Some(Held { section, _choices: choices, _masked: masked }));
}

extern "C" fn in_parent() {
    HELD.0.take();
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    let Some(Held { section: Some(section), .. }) = &HELD.0.take() else { return };
    let survivor = process::task_id();
    if let Some(task) = section.kernel.task(survivor) {
        section.set(&task.thread, thread::id());
    }
    for task in section.kernel.tasks().filter(|task| task.id.get() != survivor) {
        section.retire(task);
    }
    if let Some(Pass::Software(visit)) = &section.pass {
        visit.evict_others();
    }
}
