//! A bounded crossbeam-channel behind C calls, for any number of senders and receivers.

use crossbeam_channel::{Receiver, Sender, bounded};

/// Both ends, so that it is never disconnected.
pub struct Channel(Sender<u64>, Receiver<u64>);

/// Makes a channel that lasts as long as the process.
#[unsafe(no_mangle)]
pub extern "C" fn crossbeam_create(capacity: usize) -> Box<Channel> {
    let (sender, receiver) = bounded(capacity);
    Box::new(Channel(sender, receiver))
}

/// Waits for room.
#[unsafe(no_mangle)]
pub extern "C" fn crossbeam_send(channel: &Channel, item: u64) {
    channel.0.send(item).unwrap();
}

/// Waits for an item.
#[unsafe(no_mangle)]
pub extern "C" fn crossbeam_receive(channel: &Channel) -> u64 {
    channel.1.recv().unwrap()
}
