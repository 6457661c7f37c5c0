//! Knowing that a file is still in use after it has lost its name.
//!
//! Whoever uses the file locks a far range of it, whose two ends are hashes of where the file was.
//! `/proc/locks` lists those locks to every user and in every container, with or without the file.

use super::path::PooledPath;
use super::pool::List;
use super::{file, realm};
use std::os::fd::AsRawFd;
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

    /// Whether any process has this lock on some file. Linux takes milliseconds to say. In doubt, none has.
    fn is_locked(self) -> bool {
        /// Linux lists a page at a time, and skips some locks if others go meanwhile.
        const READINGS: usize = 12;
        const SURELY_ONE_PAGE: usize = 3 << 10;
        let is_ours = |line: &[u8]| {
            // Each line ends with the first and the last byte of its lock.
            let mut numbers = line
                .rsplit(|&byte| byte == b' ')
                .map(|word| std::str::from_utf8(word).ok()?.parse().ok());
            numbers
                .next()
                .flatten()
                .zip(numbers.next().flatten())
                .is_some_and(|(last, first)| self.is_like(first, last))
        };
        for _ in 0..READINGS {
            let Some(list) = read(&[b"/proc/locks"]) else { break };
            if list.split(|&byte| byte == b'\n').any(is_ours) {
                return true;
            } else if list.len() <= SURELY_ONE_PAGE {
                break;
            }
        }
        false
    }
}

fn read(pieces: &[&[u8]]) -> Option<List<u8>> {
    file::read(&PooledPath::concat(pieces).ok()?).ok()
}

/// Whether any process uses a file that it found at this path.
pub fn is_in_use(path: &Path) -> bool {
    let directory = || PooledPath::new(path.parent()?).ok()?.open(libc::O_RDONLY, 0).ok();
    let may_lose_locks =
        || directory().is_some_and(|open| !file::mappings_keep_locks(open.as_raw_fd()));
    Location::of(path).is_locked() || may_lose_locks() && is_mapped_though_removed(path)
}

/// Where a lock ends with its descriptor, only the mapping is left. This sees those of the processes
/// that this one may look into.
fn is_mapped_though_removed(path: &Path) -> bool {
    let is_it = |line: &[u8]| {
        let before = line
            .strip_suffix(b" (deleted)")
            .and_then(|line| line.strip_suffix(path.as_os_str().as_bytes()));
        before.is_some_and(|before| before.ends_with(b" "))
    };
    let maps_it = |name: &[u8]| {
        let is_process = name.iter().all(u8::is_ascii_digit);
        let maps = is_process.then(|| read(&[b"/proc/", name, b"/maps"])).flatten();
        maps.is_some_and(|maps| maps.split(|&byte| byte == b'\n').any(is_it))
    };
    PooledPath::new("/proc").is_ok_and(|processes| processes.has_entry(maps_it))
}
