//! What the public API promises, seen from outside with real threads.

#![cfg(not(loom))]

mod support;

mod ecb;
mod equations;
mod fairness;
mod model;
mod order;
mod races;
mod ring;
mod soft_mutex;
mod stress;
