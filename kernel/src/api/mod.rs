//! What programs call: the services, bound to the process's kernel and the calling task.

mod ecb;
mod key;
mod label;
mod mutex;
#[doc(hidden)]
pub mod raw;
pub mod ring;
mod semaphore;
mod soft_mutex;
mod task;

pub use ecb::Ecb;
pub use key::{Key, KeyGuard, KeyOptions, LockError, LockResult};
pub use mutex::{Abandoned, Mutex, MutexGuard};
pub use semaphore::{Semaphore, SemaphoreOptions, Step};
pub use soft_mutex::{Participant, SoftMutex, SoftMutexGuard};
pub use task::{set_name, set_priority};
