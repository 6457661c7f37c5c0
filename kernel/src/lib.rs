//! A synchronization supervisor for Linux: events, locks that are fair, ordered and able to say
//! what went wrong, and generalized semaphores.
//!
//! ```
//! use udegi::{Ecb, KeyOptions, Mutex, Queue};
//!
//! static TOTAL: Mutex<u64> = Mutex::with(KeyOptions::new().queue(Queue::Fifo).name("total"), 0);
//! static DONE: Ecb = Ecb::new();
//!
//! std::thread::spawn(|| {
//!     *TOTAL.lock().unwrap() += 42;
//!     DONE.post(7).unwrap();
//! });
//! assert_eq!(DONE.wait()?, 7);
//! assert_eq!(*TOTAL.lock()?, 42);
//! # Ok::<(), udegi::Error>(())
//! ```
//!
//! A thread becomes a *task* of the process's *kernel* by its first call. Nothing needs setting up.

// The models build the layers without the process's one kernel, which most callers go through.
#![cfg_attr(loom, allow(dead_code, unused_imports))]

#[cfg(not(target_os = "linux"))]
compile_error!("udegi runs on Linux only");

// The layers, from the top. Each imports only from those below it.
#[cfg(not(loom))]
mod api;

mod services;
#[cfg(not(loom))]
pub mod wait_free;

mod process;

mod reports;

mod supervisor;

mod store;

mod interlock;

mod system;

mod error;
#[cfg(all(loom, test))]
mod models;
mod text;

#[cfg(not(loom))]
pub use api::*;
pub use error::{Error, ErrorKind, Result};
pub use interlock::soft::Algorithm;
pub use store::records::{Mode, Queue};
