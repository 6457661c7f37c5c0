//! Knowing that a file is still in use after it has lost its name.
//!
//! Whoever uses the file locks some far bytes of it, whose offsets are hashes of where the file was.
//! `/proc/locks` lists those locks to every user and in every container, with or without the file.

use super::path::PooledPath;
use super::realm;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// The offsets that stand for a path. Two paths share one only if they lead to the same place.
#[derive(Clone, Copy, Default)]
pub struct Location([Option<u64>; 3]);

/// FNV-1a, apart from the bytes that are locked for other reasons. It is part of the file format.
fn offset(numbers: &[u64], rest: &Path) -> u64 {
    let bytes = numbers.iter().flat_map(|number| number.to_le_bytes());
    let hash = bytes
        .chain(rest.as_os_str().as_bytes().iter().copied())
        .fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
    // Linux merges locks that touch.
    1 << 61 | hash >> 4 << 1
}

impl Location {
    /// `path` is absolute, and its directory exists.
    pub fn of(path: &Path) -> Self {
        let seen_from = |ancestor: &Path, namespace: u64| {
            let (device, inode) = PooledPath::new(ancestor).ok()?.target_status().ok()?.identity;
            Some(offset(&[device, inode, namespace], path.strip_prefix(ancestor).ok()?))
        };
        let mount = |directory: &Path| PooledPath::new(directory).ok()?.mount();
        let Some(directory) = path.parent() else { return Self::default() };
        let own_mount = mount(directory);
        let is_in_mount = |above: &&Path| own_mount.is_some() && mount(above) == own_mount;
        let top = directory.ancestors().skip(1).take_while(is_in_mount).last();
        Self([
            // These outlast the removal of the file, of its directories, and of their mount.
            seen_from(directory, 0),
            top.and_then(|top| seen_from(top, 0)),
            realm::namespace("/proc/self/ns/mnt")
                .and_then(|mounts| seen_from("/".as_ref(), mounts)),
        ])
    }

    pub fn offsets(self) -> impl Iterator<Item = u64> {
        self.0.into_iter().flatten()
    }

    /// Whether any process uses a file that it found here. Linux takes milliseconds to say. In doubt,
    /// none does.
    pub fn is_in_use(self) -> bool {
        let opened = PooledPath::new("/proc/locks").ok().map(|list| list.open(libc::O_RDONLY, 0));
        let Some(Ok(mut list)) = opened else { return false };
        let (mut piece, mut number) = ([0; 1024], 0u64);
        while let Ok(length @ 1..) = list.read(&mut piece) {
            // Each line ends with the last byte of its lock.
            for &byte in &piece[..length] {
                if byte == b'\n' && self.0.contains(&Some(number)) {
                    return true;
                }
                let digit = char::from(byte).to_digit(10);
                number =
                    digit.map_or(0, |digit| number.wrapping_mul(10).wrapping_add(digit.into()));
            }
        }
        false
    }
}
