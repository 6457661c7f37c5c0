//! Saito's mutual exclusion among nodes on a one-way ring, which share nothing but the number `k`.
//!
//! Each [`Node`] keeps its state to itself. To enter, it sends a probe to its one neighbour over a
//! [`Link`]; every node adds its verdict, and the answer comes round to the sender.
//!
//! ```
//! use std::sync::{Arc, atomic::AtomicU32};
//! use udegi::ring::{ChannelLink, Node};
//!
//! let k = Arc::new(AtomicU32::new(0));
//! std::thread::scope(|scope| {
//!     for (number, link) in (0..).zip(ChannelLink::ring(3)) {
//!         let mut node = Node::new(number, 3, link, Arc::clone(&k)).unwrap();
//!         scope.spawn(move || {
//!             let section = node.enter().unwrap();
//!             println!("node {number} is alone here");
//!             drop(section);
//!             node.finish().unwrap();
//!         });
//!     }
//! });
//! ```

mod link;
mod node;
mod probe;
mod register;
mod relay;

pub use link::{ChannelLink, Link, Message, SocketLink};
pub use node::{Node, NodeGuard};
pub use register::Register;
