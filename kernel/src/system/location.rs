//! Knowing that a file is still in use after it has lost its name.
//!
//! Whoever uses the file locks a far range of it, whose two ends are hashes of where the file was.
//! `/proc/locks` lists those locks to every user and in every container, with or without the file.

use super::path::PooledPath;
use super::realm;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Three hashes of a path, each 0 if it is not known. Two paths share one only if they lead to the
/// same place. They are part of the file format.
#[derive(Clone, Copy, Default)]
pub struct Location([u64; 3]);

const HASH_BITS: u32 = 40;
/// The first byte of the range lies from here on, and the last from one and a half times this.
const FAR: u64 = 1 << 61;
const HALF: u64 = FAR / 2;

/// FNV-1a.
fn hash(numbers: &[u64], rest: &Path) -> u64 {
    let bytes = numbers.iter().flat_map(|number| number.to_le_bytes());
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash =
        bytes.chain(rest.as_os_str().as_bytes().iter().copied()).fold(0xcbf2_9ce4_8422_2325, step);
    ((hash ^ hash >> HASH_BITS) % (1 << HASH_BITS)).max(1)
}

impl Location {
    /// `path` is absolute, and its directory exists.
    pub fn of(path: &Path) -> Self {
        let seen_from = |ancestor: &Path, namespace: u64| {
            let (device, inode) = PooledPath::new(ancestor).ok()?.target_status().ok()?.identity;
            Some(hash(&[device, inode, namespace], path.strip_prefix(ancestor).ok()?))
        };
        let mount = |directory: &Path| PooledPath::new(directory).ok()?.mount();
        let Some(directory) = path.parent() else { return Self::default() };
        let own_mount = mount(directory);
        let is_in_mount = |above: &&Path| own_mount.is_some() && mount(above) == own_mount;
        let top = directory.ancestors().skip(1).take_while(is_in_mount).last();
        Self(
            [
                // These outlast the removal of the file, of its directories, and of their mount.
                seen_from(directory, 0),
                top.and_then(|top| seen_from(top, 0)),
                realm::namespace("/proc/self/ns/mnt")
                    .and_then(|mounts| seen_from("/".as_ref(), mounts)),
            ]
            .map(|hash| hash.unwrap_or(0)),
        )
    }

    /// The first and the last byte to lock. One lock has to do, since Linux goes through all the
    /// file's locks whenever a member ends.
    pub fn bytes(self) -> (u64, u64) {
        let all = self.0.iter().fold(0, |all, &hash| all << HASH_BITS | u128::from(hash));
        (FAR + (all / u128::from(HALF)) as u64, FAR + HALF + all as u64 % HALF)
    }

    fn is_like(self, first: u64, last: u64) -> bool {
        let all = u128::from(first % HALF) * u128::from(HALF) + u128::from(last % HALF);
        let theirs = [2, 1, 0].map(|at| (all >> (at * HASH_BITS)) as u64 % (1 << HASH_BITS));
        (first / HALF, last / HALF) == (2, 3)
            && self.0.iter().zip(theirs).any(|(&own, other)| own != 0 && own == other)
    }

    /// Whether any process uses a file that it found here. Linux takes milliseconds to say. In doubt,
    /// none does.
    pub fn is_in_use(self) -> bool {
        let opened = PooledPath::new("/proc/locks").ok().map(|list| list.open(libc::O_RDONLY, 0));
        let Some(Ok(mut list)) = opened else { return false };
        let (mut piece, mut before, mut number) = ([0; 1024], 0, 0u64);
        while let Ok(length @ 1..) = list.read(&mut piece) {
            // Each line ends with the first and the last byte of its lock.
            for &byte in &piece[..length] {
                match char::from(byte).to_digit(10) {
                    Some(digit) => number = number.wrapping_mul(10).wrapping_add(digit.into()),
                    None if byte == b'\n' && self.is_like(before, number) => return true,
                    None => (before, number) = (number, 0),
                }
            }
        }
        false
    }
}
