//! Every record of a kernel's memory, as plain data. What is done with them lives above.

mod fixed;
mod hold;
mod life;
mod names;
mod queue;
mod task;

pub use fixed::*;
pub use hold::*;
pub use life::*;
pub use names::*;
pub use queue::*;
pub use task::*;
