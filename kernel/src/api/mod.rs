//! What programs call: the services, bound to the process's kernel and the calling task.

mod condvar;
mod ecb;
mod interlock;
mod key;
mod label;
mod lock_all;
mod mutex;
#[doc(hidden)]
pub mod raw;
pub mod report;
pub mod ring;
mod rwlock;
mod semaphore;
mod soft_mutex;
mod task;

pub use condvar::Condvar;
pub use ecb::Ecb;
pub use interlock::{Interlock, interlock, set_interlock};
pub use key::{Key, KeyGuard, KeyOptions, LockError, LockResult};
pub use mutex::{Abandoned, Mutex, MutexGuard};
pub use rwlock::{ReadGuard, RwLock, WriteGuard};
pub use semaphore::{Semaphore, SemaphoreOptions, Step};
pub use soft_mutex::{Participant, SoftMutex, SoftMutexGuard};
pub use task::{set_name, set_priority};
