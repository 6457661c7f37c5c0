//! Replacing the file of an older format with one of today's.
//!
//! The old file is locked against new members and only ever read. The new one is a draft until one
//! rename gives it the kernel's name, so a kill at any point leaves one or the other, whole.

mod contents;
mod v1;
mod write;

pub use v1::report;

use crate::error::{Error, Result};
use crate::interlock::Interlock;
use crate::store::format;
use crate::supervisor::task::kernel::Kernel;
use crate::system::clock::{Deadline, MILLISECOND};
use crate::system::file::{self, KernelFile};
use crate::system::{signals, thread};
use std::ffi::OsString;
use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How long to wait for another process's upgrade. That process may be stopped, and this one has
/// its signals masked.
const PATIENCE: Duration = Duration::from_secs(10);

const RIGHTS_OF_GROUP: u32 = 0o070;
const ALL_RIGHTS: u32 = 0o777;

pub fn is_needed(file: &File) -> bool {
    format::version(file) == Some(v1::VERSION)
}

/// The interlock of a file that needs an upgrade.
pub fn interlock(old: &File, path: &Path) -> Result<Interlock> {
    v1::Image::as_it_is(old, path).map(|image| image.interlock())
}

/// Only the process that has locked the old file out uses this name, so what it finds there was
/// left by a kill.
pub fn draft_of(path: &Path) -> PathBuf {
    let mut name = OsString::from(".upgrade-");
    name.push(path.file_name().unwrap_or_default());
    path.with_file_name(name)
}

fn failure(path: &Path, step: &str) -> impl Fn(io::Error) -> Error {
    move |error| Error::system(format_args!("cannot {step} to upgrade the kernel {path:?}"), &error)
}

/// Succeeds once `path` no longer names `old`, whichever process saw to that.
pub fn run(old: &File, path: &Path) -> Result<()> {
    let (deadline, cannot_lock) = (Deadline::after(PATIENCE), failure(path, "take the lock"));
    loop {
        let is_mine = file::lock_out(old).map_err(&cannot_lock)?;
        let has_members = !is_mine && file::has_members(old);
        let found = old.metadata().map_err(&cannot_lock)?;
        let is_same = |named: Metadata| (named.dev(), named.ino()) == (found.dev(), found.ino());
        if !fs::symlink_metadata(path).is_ok_and(is_same) {
            return Ok(());
        }
        if is_mine {
            let replaced = replace(old, &found, path);
            // A child that another thread has forked meanwhile has the file open too.
            let _ = file::unlock(old);
            return replaced;
        }
        if has_members {
            return Err(Error::invalid(format!(
                "the kernel {path:?} has format version 1 and is in use by an older udegi: let its processes end (`udegi show` lists their tasks) and attach again, which upgrades it"
            )));
        }
        if deadline.has_passed() || signals::is_asked_to_end() {
            return Err(Error::limit(format!(
                "another process is still upgrading the kernel {path:?}: try again, and continue or kill that process if it is stopped"
            )));
        }
        thread::nap(MILLISECOND);
    }
}

fn replace(old: &File, found: &Metadata, path: &Path) -> Result<()> {
    let mut image = v1::Image::committed(old, path)?;
    let contents = image.contents()?;
    let draft = draft_of(path);
    let _ = fs::remove_file(&draft);
    let new = OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&draft);
    let new = new.map_err(failure(path, &format!("create {draft:?}")))?;
    let publish = || {
        let cannot_write = failure(path, "write a copy");
        copy_rights(found, &new).map_err(failure(path, "give a copy the same group and mode"))?;
        format::write_new(&new, contents.interlock, contents.draws).map_err(&cannot_write)?;
        let mapped = new.try_clone().map_err(&cannot_write)?;
        let mapped = KernelFile::draft(&draft, mapped).map_err(&cannot_write)?;
        Kernel::shared(mapped, contents.interlock)
            .and_then(|new| write::fill(&new, &contents, |at, words| image.read(at, words)))
            .map_err(|error| error.during(format_args!("cannot upgrade the kernel {path:?}")))?;
        // The old file may be safe on a disk, and a crash must not leave less in its place.
        new.sync_all().map_err(&cannot_write)?;
        fs::rename(&draft, path).map_err(failure(path, "replace the file"))
    };
    publish().inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn copy_rights(old: &Metadata, new: &File) -> io::Result<()> {
    if new.metadata()?.gid() != old.gid() {
        let group_matters = old.mode() & RIGHTS_OF_GROUP != 0;
        fchown(new, None, Some(old.gid()))
            .or_else(|error| if group_matters { Err(error) } else { Ok(()) })?;
    }
    new.set_permissions(Permissions::from_mode(old.mode() & ALL_RIGHTS))?;
    // Only root can give a file away. Any other user got in through the group, as the old owner will.
    let _ = fchown(new, Some(old.uid()), None);
    Ok(())
}
