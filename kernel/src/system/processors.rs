//! How many processors a thread may really use, by its affinity and its cgroup's quota.

use super::clock::{self, MILLISECOND, Nanos, SECOND};
use super::file;
use super::identity::{self, PROCESSORS};
use super::path::PooledPath;
use super::scheduler::Affinity;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How long a count is trusted. Reading the quota takes several files.
const AFFINITY_LASTS: Nanos = 100 * MILLISECOND;
const QUOTA_LASTS: Nanos = 5 * SECOND;

/// A count in the low bits of the time at which it runs out.
const COUNT: u64 = 0xffff;

fn refreshed(known: u64, lasts: Nanos, count: impl FnOnce() -> u64) -> Option<u64> {
    let now = clock::roughly_now();
    (now >= known).then(|| (now + lasts) & !COUNT | count().clamp(1, COUNT))
}

/// Those that the calling thread may run on.
pub fn allowed() -> u32 {
    let count = || Some(Affinity::count_here() as u64).filter(|&count| count > 0).unwrap_or(COUNT);
    refreshed(identity::get::<PROCESSORS>(), AFFINITY_LASTS, count)
        .inspect(|&new| identity::set::<PROCESSORS>(new));
    (identity::get::<PROCESSORS>() & COUNT) as u32
}

/// Those that the process's quota can keep busy all the time, and at least one.
pub fn paid_for() -> u32 {
    static KNOWN: AtomicU64 = AtomicU64::new(0);
    let known = KNOWN.load(Relaxed);
    // One thread renews the old count, and the others go on with that while it reads.
    if let Some(renewed) = refreshed(known, QUOTA_LASTS, || known & COUNT)
        && KNOWN.compare_exchange(known, renewed, Relaxed, Relaxed).is_ok()
    {
        let count = file::uncancellable(|| quota(b"/proc/self/cgroup", b"/sys/fs/cgroup"));
        KNOWN.store(renewed & !COUNT | count.unwrap_or(COUNT).min(COUNT), Relaxed);
    }
    ((KNOWN.load(Relaxed) & COUNT) as u32).max(1)
}

/// The least quota of the process's cgroup and those above it, of either version. In a container the
/// upper ones are not to be seen, and the process's own is at the root of the mount.
fn quota(membership: &[u8], mounts: &[u8]) -> Option<u64> {
    let read = |pieces: &[&[u8]]| file::read(&PooledPath::concat(pieces).ok()?).ok();
    let number = |text: &[u8]| std::str::from_utf8(text).ok()?.trim().parse::<u64>().ok();
    let of_group = |is_unified: bool, group: &[u8]| {
        if is_unified {
            let both = read(&[mounts, group, b"/cpu.max"])?;
            let mut numbers = both.split(|&byte| byte == b' ').map(number);
            return numbers.next()??.checked_div(numbers.next()??);
        }
        let of = |name| number(&read(&[mounts, b"/cpu", group, name])?);
        of(b"/cpu.cfs_quota_us")?.checked_div(of(b"/cpu.cfs_period_us")?)
    };
    let lines = read(&[membership])?;
    let of_line = |line: &[u8]| {
        let mut fields = line.splitn(3, |&byte| byte == b':').skip(1);
        let (controllers, group) = (fields.next()?, fields.next()?);
        let is_for_cpu = controllers.is_empty()
            || controllers.split(|&byte| byte == b',').any(|one| one == b"cpu");
        let ends = (0..=group.len())
            .filter(|&end| is_for_cpu && group.get(end).is_none_or(|&byte| byte == b'/'));
        ends.filter_map(|end| of_group(controllers.is_empty(), &group[..end])).min()
    };
    lines.split(|&byte| byte == b'\n').filter_map(of_line).min()
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::fs;
    use std::os::unix::ffi::OsStrExt;

    fn quota_with(files: &[(&str, &str)]) -> Option<u64> {
        let root =
            std::env::temp_dir().join(format!("udegi-quota-{}", crate::system::thread::id()));
        for (name, text) in files {
            fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
            fs::write(root.join(name), text).unwrap();
        }
        let quota =
            super::quota(root.join("self").as_os_str().as_bytes(), root.as_os_str().as_bytes());
        fs::remove_dir_all(root).unwrap();
        quota
    }

    #[test]
    fn the_least_quota_above_the_process_counts() {
        let (own, open) = (("self", "0::/a/b\n"), ("a/b/cpu.max", "max 100000\n"));
        assert_eq!(quota_with(&[own, open]), None);
        assert_eq!(
            quota_with(&[
                own,
                open,
                ("a/cpu.max", "250000 100000\n"),
                ("cpu.max", "800000 100000\n")
            ]),
            Some(2)
        );
        assert_eq!(quota_with(&[("self", "0::/\n"), ("cpu.max", "50000 100000\n")]), Some(0));
    }

    #[test]
    fn a_quota_of_the_first_version_counts() {
        let (own, period) = (
            ("self", "5:cpuset:/x\n4:cpu,cpuacct:/docker/1\n"),
            ("cpu/cpu.cfs_period_us", "1000\n"),
        );
        assert_eq!(quota_with(&[own, period, ("cpu/cpu.cfs_quota_us", "3000\n")]), Some(3));
        assert_eq!(quota_with(&[own, period, ("cpu/cpu.cfs_quota_us", "-1\n")]), None);
    }
}
