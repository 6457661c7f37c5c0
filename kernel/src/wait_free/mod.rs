//! Objects whose calls end in O(n) steps, whatever the other participants do: lattice agreement,
//! an atomic snapshot and order-preserving renaming, after Inoue, Chen, Masuzawa and Tokura.
//!
//! Each object is made for 1 to 64 participants, and comes as one handle for each. A handle cannot
//! be cloned, and a one-shot call consumes it, so no participant is used twice or out of range.
//!
//! ```
//! let mut handles = udegi::wait_free::snapshot(2, 0)?;
//! let (mut monitor, mut worker) = (handles.remove(1), handles.remove(0));
//!
//! let worker = std::thread::spawn(move || (1..=100).for_each(|done| worker.update(done)));
//! assert!(monitor.scan()[0] <= 100); // never waits for the worker
//! worker.join().unwrap();
//! assert_eq!(monitor.scan(), [100, 0]);
//! # Ok::<(), udegi::Error>(())
//! ```
//!
//! The objects use only atomics, and never start the kernel. Their own code neither waits nor
//! allocates after construction. A call is wait-free if what it runs of yours is: `clone`, `drop`,
//! `join` and `cmp`. The last handle to go frees the object. A step of the snapshot may go over n
//! values, so its time is O(n²) at worst. `docs/wait-free.md` has the bounds and the algorithms.

// The algorithms assume atomic registers, so every access to a word that they race on is SeqCst.
// The rest (inputs, buffers) is written before such an access and read after one that has seen it.

mod lattice;
mod name;
mod probe;
#[doc(hidden)]
pub mod raw;
mod register;
mod renaming;
mod roll_call;
mod rounds;
mod snapshot;

pub use lattice::{Agreement, Lattice, agreement};
pub use name::Name;
pub use renaming::{Renaming, renaming};
pub use snapshot::{Snapshot, snapshot};

use crate::error::{Error, Result};

/// A set of participants is one word.
const MOST_PARTICIPANTS: usize = 64;

fn check_size(n: usize) -> Result<()> {
    if (1..=MOST_PARTICIPANTS).contains(&n) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "a wait-free object has 1 to {MOST_PARTICIPANTS} participants, not {n}"
    )))
}
