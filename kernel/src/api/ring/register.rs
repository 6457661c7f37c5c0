//! Where the nodes keep `k`.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

/// The one thing that all nodes share: `k`, the number of the node that entered last.
///
/// It is written only inside the section, so it needs no lock. It decides who goes next; exclusion
/// does not depend on it. A value that is no node's number counts modulo the number of nodes.
pub trait Register: Send + Sync + 'static {
    /// The value last stored.
    fn load(&self) -> io::Result<u32>;

    /// Replaces the value.
    fn store(&self, value: u32) -> io::Result<()>;
}

impl Register for Arc<AtomicU32> {
    fn load(&self) -> io::Result<u32> {
        Ok(AtomicU32::load(self, SeqCst))
    }

    fn store(&self, value: u32) -> io::Result<()> {
        AtomicU32::store(self, value, SeqCst);
        Ok(())
    }
}

/// The first four bytes of a file that is open for reading and writing, not appending. An empty
/// file holds 0.
impl Register for File {
    fn load(&self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        match self.read_exact_at(&mut bytes, 0) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
            read => read.map(|()| u32::from_le_bytes(bytes)),
        }
    }

    fn store(&self, value: u32) -> io::Result<()> {
        self.write_all_at(&value.to_le_bytes(), 0)
    }
}
