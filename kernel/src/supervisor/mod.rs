//! Who waits where. The rules for who may go on belong to the services above.

// From the top. Each imports only from those below it.
pub mod recovery;

pub mod graph;

pub mod queue;

pub mod task;
